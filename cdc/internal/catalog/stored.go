package catalog

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
)

const fingerprintVersion = 2

var errInconsistent = errors.New("the stored fingerprint is inconsistent")

type storedFingerprint struct {
	Version int
	Tables  []*tablePrint
}

// MarshalJSON writes a form that carries its version.
func (f Fingerprint) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedFingerprint{fingerprintVersion, f.Tables})
}

// UnmarshalJSON reads this version and the one before.
func (f *Fingerprint) UnmarshalJSON(data []byte) error {
	var header struct{ Version int }
	if err := json.Unmarshal(data, &header); err != nil {
		return err
	}
	switch header.Version {
	case 1:
		return f.migrate(data)
	case fingerprintVersion:
		var stored storedFingerprint
		err := json.Unmarshal(data, &stored)
		f.Tables = stored.Tables
		return err
	}
	return fmt.Errorf("the fingerprint has version %d, which this allowset cannot read", header.Version)
}

// migrate reads version 1. What that did not record stays zero, and the next comparison fills it in.
func (f *Fingerprint) migrate(data []byte) error {
	var old struct {
		Shapes []shape
		Tables []struct {
			Bare    bool
			Links   []xid.ID
			Members []struct {
				File    schema.OID
				Grounds []schema.OID
				Columns []columnPrint
			}
		}
		PublicationOID  schema.OID
		PublicationXmin xid.ID
		Labels          map[schema.OID][]xid.ID
	}
	if err := json.Unmarshal(data, &old); err != nil {
		return err
	}
	if len(old.Shapes) != len(old.Tables) {
		return errInconsistent
	}
	var tables []*tablePrint
	for i, shape := range old.Shapes {
		stored := old.Tables[i]
		if len(stored.Members) != len(shape.Members) {
			return errInconsistent
		}
		table := &tablePrint{Shape: shape, Publication: rowVersion{old.PublicationOID, old.PublicationXmin}}
		if stored.Bare {
			table.Meaning = shape.OID
		}
		for _, column := range shape.Columns {
			table.Labels = append(table.Labels, old.Labels[scalar(column.Type).OID])
		}
		for j, m := range stored.Members {
			member := memberPrint{OID: shape.Members[j], Links: stored.Links, File: m.File, Columns: m.Columns}
			for _, row := range m.Grounds {
				member.Routes = append(member.Routes, route{Row: row})
			}
			table.Members = append(table.Members, member)
		}
		tables = append(tables, table)
	}
	*f = *newFingerprint(tables)
	return nil
}
