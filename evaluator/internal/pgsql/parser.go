package pgsql

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"sync"

	"github.com/wasilibs/go-pgquery/parser"
)

// Parser runs PostgreSQL's parser, and remembers what it gave. Compiling that parser takes a process seconds, so one
// that has the results of an earlier process may do without it. It is safe for concurrent use.
type Parser struct {
	earlier map[string]string
	mu      sync.Mutex
	used    map[string]string
}

// NewParser takes the [Parser.Results] of an earlier one, or nil.
func NewParser(earlier map[string]string) *Parser {
	return &Parser{earlier: earlier, used: map[string]string{}}
}

// Results has the parser's output for each text so far, under a digest of that text.
func (p *Parser) Results() map[string]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.used)
}

// outputFormat is part of each digest. Change it with the parser's major version, whose JSON may differ.
const outputFormat = "17"

// language is SQL or PL/pgSQL, by its parser.
type language struct {
	name  string
	parse func(string) (string, error)
}

var (
	plainSQL = language{"sql", parser.ParseToJSON}
	plpgSQL  = language{"plpgsql", parser.ParsePlPgSqlToJSON}
)

func (p *Parser) run(in language, source string) (output string, err error) {
	digest := sha256.Sum256([]byte(outputFormat + " " + in.name + " " + source))
	key := hex.EncodeToString(digest[:16])
	output, known := p.earlier[key]
	if !known {
		if output, err = in.parse(source); err != nil {
			return "", err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.used[key] = output
	return output, nil
}
