package wire

import (
	"strings"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

// Version is the protocol's. A request names one, and its replies and its reader's own feed are in that.
// The decoders read every version.
type Version int

const (
	// Version1 is what every worker speaks. The shared feed is in it.
	Version1 Version = 1
	// Version2 sends keys that are not integers packed.
	Version2 Version = 2
)

// appendKeys appends a blob of keys.
func (v Version) appendKeys(data []byte, keys keyset.Set) []byte {
	if v >= Version2 {
		return appendFilled(data, keys.AppendPacked)
	}
	return appendFilled(data, keys.Append)
}

// RefusesVersion reports whether the reply is that of a worker that speaks only version 1 to a request in a later one.
// Such a worker has no code for this, so its words have to serve.
func (r *Reply) RefusesVersion() bool {
	return r.Error != nil && r.Error.Code == access.Invalid &&
		strings.HasPrefix(r.Error.Message, `the request has "v"`) && strings.HasSuffix(r.Error.Message, "speaks protocol version 1")
}
