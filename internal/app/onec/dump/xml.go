package dump

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/allowset/allowset/internal/core/textfile"
)

// element is an XML element without its namespace. A nil one is empty, so that look-ups chain.
type element struct {
	name string
	// id is its uuid or id attribute.
	id       string
	content  string
	children []*element
}

// readXML returns a file's root element. Its error does not name the file.
func readXML(path string) (*element, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("it is not a file")
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errMissing
	} else if err != nil {
		return nil, errors.Unwrap(err)
	}
	text, err := textfile.DecodeXML(path, data)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if strings.HasPrefix(text, "version https://git-lfs") {
		return nil, errors.New("it is a Git LFS pointer; run git lfs pull")
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	document := &element{}
	for open := []*element{document}; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		current := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			child := &element{name: token.Name.Local}
			for _, attribute := range token.Attr {
				if attribute.Name.Local == "uuid" || attribute.Name.Local == "id" {
					child.id = attribute.Value
				}
			}
			current.content, current.children, open = strings.TrimSpace(current.content), append(current.children, child), append(open, child)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			if current.children == nil {
				current.content += string(token)
			} else if stray := strings.TrimSpace(string(token)); stray != "" {
				// Neither format mixes text with elements. A merge conflict does, and holds both of its sides.
				line, _ := decoder.InputPos()
				return nil, fmt.Errorf("the text %.20q stands between elements before line %d", stray, line)
			}
		}
	}
	if len(document.children) != 1 {
		return nil, errors.New("it is not one XML document")
	}
	return document.children[0], nil
}

var errMissing = errors.New("it is missing")

// child follows a path of names through the first match at each step.
func (e *element) child(path ...string) *element {
	for _, name := range path {
		if all := e.all(name); all != nil {
			e = all[0]
		} else {
			return nil
		}
	}
	return e
}

// all returns the children of any of these names, or with no names all the children.
func (e *element) all(names ...string) (found []*element) {
	if e == nil {
		return nil
	}
	if names == nil {
		return e.children
	}
	for _, child := range e.children {
		for _, name := range names {
			if child.name == name {
				found = append(found, child)
			}
		}
	}
	return found
}

// text returns a name or a setting.
func (e *element) text(path ...string) string {
	if e = e.child(path...); e == nil {
		return ""
	}
	return norm.NFC.String(strings.TrimSpace(e.content))
}

func (e *element) texts(names ...string) (texts []string) {
	for _, child := range e.all(names...) {
		texts = append(texts, child.text())
	}
	return texts
}

func (e *element) flag(path ...string) bool {
	text := e.text(path...)
	return strings.EqualFold(text, "true") || text == "1"
}
