// Command upp prints SQL that makes an infobase of 1C:UPP 1.3 in the layout of platform 8.2, and fills it with seeded data.
// No platform is needed, only a dump of the configuration:
//
//	go run ./benchmarks/upp -documents 1000000 ./dump | psql -q -v ON_ERROR_STOP=1 upp
package main

import (
	"bufio"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"os"
	"text/template"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

//go:embed seed.sql
var seedTemplate string

// size is how much data to make.
type size struct{ Users, Documents int }

func main() {
	var s size
	flag.IntVar(&s.Users, "users", 600, "how many users to make")
	flag.IntVar(&s.Documents, "documents", 0, "how many documents to make, each with a line, a journal's row and a register's record")
	flag.Parse()
	if err := run(flag.Args(), s); err != nil {
		fmt.Fprintln(os.Stderr, "upp:", err)
		os.Exit(2)
	}
}

func run(args []string, s size) error {
	if len(args) != 1 {
		return errors.New("give the folder of a dump of UPP 1.3")
	}
	configuration, err := dump.Read(args[0])
	if err != nil {
		return err
	}
	out := bufio.NewWriter(os.Stdout)
	b := newInfobase(configuration)
	if err := b.writeSchema(out); err != nil {
		return err
	}
	seed, err := template.New("seed.sql").Funcs(template.FuncMap{"name": b.name, "tref": b.tref, "value": b.value}).Parse(seedTemplate)
	if err != nil {
		return err
	}
	return errors.Join(seed.Execute(out, s), out.Flush())
}
