package onec

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// value is what VALUE(name) stands for.
type value struct {
	name, key string
	// own is the mapping's key for it, if any.
	own *string
	// of and item are set for a row of a table.
	of   *table
	item dump.Item
}

func (v value) text(preferOwn bool) string {
	if preferOwn && v.own != nil {
		return *v.own
	}
	return v.key
}

// platformValues are those of standard fields, which are kept as text.
var platformValues = map[*dump.Kind][]string{
	dump.AccumulationRegister: {"AccumulationRecordType.Receipt", "AccumulationRecordType.Expense"},
	dump.ChartOfAccounts:      {"AccountType.Active", "AccountType.Passive", "AccountType.ActivePassive"},
}

var uuidPattern = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)

func (l *layout) addValues() error {
	mapped, seen := newTrackedMap(l.mapping.Values), map[string]bool{}
	add := func(v value) {
		if own, ok := mapped.find(v.name); ok {
			v.own = &own
		}
		if key := dump.Key(v.name); !seen[key] && (v.own != nil || !l.mapping.Only) {
			l.values, seen[key] = append(l.values, v), true
		}
	}
	for _, o := range l.source.Objects {
		for _, item := range o.Items {
			if !uuidPattern.MatchString(item.ID) {
				sum := sha256.Sum256([]byte(o.FullName() + "." + item.Name))
				item.ID = fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
			}
			add(value{name: l.nameOf(o.Kind, o.Name) + "." + item.Name, key: item.ID, of: l.byName[dump.Fold(o.FullName())], item: item})
		}
	}
	for _, kind := range dump.Kinds {
		for _, name := range platformValues[kind] {
			if _, member, _ := strings.Cut(name, "."); l.kindsPresent[kind] {
				add(value{name: name, key: member})
			}
		}
	}
	return mapped.unusedError(l.mapping, "an enumeration's value or a predefined item")
}
