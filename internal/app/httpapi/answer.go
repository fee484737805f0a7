package httpapi

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/allowset/allowset/query"
)

const (
	jsonType       = "application/json"
	positionHeader = "Allowset-Position"
)

// answer is a successful response. Only the connection can still make it fail.
type answer struct {
	contentType string
	// position is zero for a question that the client answers with none.
	position query.Position
	// write gives the body as it reads at a position.
	write func(io.Writer, query.Position) error
}

func bytesAnswer(contentType string, position query.Position, body []byte) answer {
	return answer{contentType, position, func(w io.Writer, _ query.Position) error {
		_, err := w.Write(body)
		return err
	}}
}

func jsonAnswer[Body any](position query.Position, body func(query.Position) Body, lists ...keyList) answer {
	return answer{jsonType, position, func(w io.Writer, at query.Position) error { return writeObject(w, body(at), lists...) }}
}

func unplacedAnswer[Body any](body Body) answer {
	return jsonAnswer(0, func(query.Position) Body { return body })
}

func (a answer) send(w http.ResponseWriter, r *http.Request) {
	// A cache may keep an answer, but never use it without asking.
	w.Header().Set("Cache-Control", "private, no-cache")
	if a.position != 0 {
		w.Header().Set(positionHeader, a.position.String())
	}
	if r.Method == http.MethodGet {
		tag := a.tag()
		w.Header().Set("ETag", "W/"+tag)
		if listsTag(r.Header.Values("If-None-Match"), tag) {
			w.WriteHeader(http.StatusNotModified)
			return
		}
	}
	w.Header().Set("Content-Type", a.contentType)
	if err := a.write(impatient{w}, a.position); err != nil {
		panic(http.ErrAbortHandler) // a part must not end like a whole
	}
}

// tag leaves the position out, so that it outlasts other users' changes, restarts and takeovers.
func (a answer) tag() string {
	hash := sha256.New()
	_ = a.write(hash, 0) // a hash takes anything
	return fmt.Sprintf(`"%x"`, hash.Sum(nil)[:16])
}

func listsTag(headers []string, tag string) bool {
	for listed := range strings.SplitSeq(strings.Join(headers, ","), ",") {
		if listed = strings.TrimSpace(listed); listed == "*" || strings.TrimPrefix(listed, "W/") == tag {
			return true
		}
	}
	return false
}

// impatient gives up on a caller who has stopped reading.
type impatient struct{ http.ResponseWriter }

func (w impatient) Write(data []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(peerPatience))
	return w.ResponseWriter.Write(data)
}

// keyList is a member of a JSON object that may be too long to hold in memory as text.
type keyList struct {
	name string
	keys iter.Seq[string]
}

// writeObject writes one line: a JSON object with the members of head, which has some if there are lists, and then the lists.
func writeObject[Head any](w io.Writer, head Head, lists ...keyList) error {
	const spillAt = 32 << 10
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	if err := encoder.Encode(head); err != nil {
		return err
	}
	buffer.Truncate(buffer.Len() - len("}\n"))
	for _, list := range lists {
		buffer.WriteString(`,"` + list.name + `":[`)
		separator := ""
		for key := range list.keys {
			buffer.WriteString(separator)
			if err := encoder.Encode(key); err != nil {
				return err
			}
			buffer.Truncate(buffer.Len() - len("\n"))
			if separator = ","; buffer.Len() >= spillAt {
				if _, err := buffer.WriteTo(w); err != nil {
					return err
				}
			}
		}
		buffer.WriteString("]")
	}
	buffer.WriteString("}\n")
	_, err := buffer.WriteTo(w)
	return err
}
