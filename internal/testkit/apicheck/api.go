package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

const module = "github.com/allowset/allowset"

// api is what one version of the module shows to outside code.
type api struct {
	// public has the importable packages, by path.
	public map[string]*types.Package
	// internal has the module's internal packages, by path.
	internal map[string]*types.Package
	// reached has each internal type that outside code can come by, with an exported name that leads to it.
	reached map[*types.TypeName]string
	// aliased has the internal types that have a public alias.
	aliased map[*types.TypeName]bool
}

func load(dir string) (*api, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, "./...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		return nil, fmt.Errorf("the packages in %s do not compile", dir)
	}
	a := &api{
		public: map[string]*types.Package{}, internal: map[string]*types.Package{},
		reached: map[*types.TypeName]string{}, aliased: map[*types.TypeName]bool{},
	}
	for _, p := range loaded {
		if isInternal(p.Types) {
			a.internal[p.PkgPath] = p.Types
		} else if p.Name != "main" && p.Types.Scope().Len() > 0 {
			a.public[p.PkgPath] = p.Types
		}
	}
	seen := map[types.Type]bool{}
	for _, p := range a.public {
		for _, name := range p.Scope().Names() {
			object := p.Scope().Lookup(name)
			if !object.Exported() {
				continue
			}
			a.walk(object.Type(), p.Name()+"."+name, seen)
			if _, isType := object.(*types.TypeName); isType {
				if named, ok := types.Unalias(object.Type()).(*types.Named); ok {
					a.aliased[named.Obj()] = true
				}
			}
		}
	}
	return a, nil
}

func owns(p *types.Package) bool {
	return p != nil && strings.HasPrefix(p.Path()+"/", module+"/")
}

func isInternal(p *types.Package) bool {
	return owns(p) && slices.Contains(strings.Split(p.Path(), "/"), "internal")
}

// walk visits all that outside code can get from a value of type t: its exported fields and methods, and theirs.
func (a *api) walk(t types.Type, from string, seen map[types.Type]bool) {
	if t = types.Unalias(t); seen[t] {
		return
	}
	seen[t] = true
	switch t := t.(type) {
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			a.walk(argument, from, seen)
		}
		if !owns(t.Obj().Pkg()) {
			return
		}
		if isInternal(t.Obj().Pkg()) {
			a.reached[t.Obj()] = from
		}
		for method := range t.Methods() {
			if method.Exported() {
				a.walk(method.Type(), from, seen)
			}
		}
		a.walk(t.Underlying(), from, seen)
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() {
				a.walk(field.Type(), from, seen)
			}
		}
	case *types.Interface:
		for method := range t.Methods() {
			a.walk(method.Type(), from, seen)
		}
	case *types.Signature:
		a.walk(t.Params(), from, seen)
		a.walk(t.Results(), from, seen)
	case *types.Tuple:
		for variable := range t.Variables() {
			a.walk(variable.Type(), from, seen)
		}
	case *types.Map:
		a.walk(t.Key(), from, seen)
		a.walk(t.Elem(), from, seen)
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		a.walk(t.Elem(), from, seen)
	}
}

func (a *api) unnameable() (problems []string) {
	for name, from := range a.reached {
		if !a.aliased[name] {
			problems = append(problems, fmt.Sprintf("%s.%s, which %s leads to, has no public alias", name.Pkg().Name(), name.Name(), from))
		}
	}
	return problems
}

// breaks lists what apidiff finds incompatible. It knows a type of another package only by its name, and would miss a
// lost field. So each internal type that the release reached is compared too.
func breaks(release, current *api) (problems []string) {
	for importPath, was := range release.public {
		problems = append(problems, incompatible(was, current.public[importPath], func(string) bool { return true })...)
	}
	for _, was := range release.internal {
		reached := map[string]bool{}
		for name := range release.reached {
			if name.Pkg() == was {
				reached[name.Name()] = true
			}
		}
		if len(reached) == 0 {
			continue
		}
		problems = append(problems, incompatible(was, current.internal[was.Path()], func(message string) bool {
			// A message begins with its subject: "Set: ...", "Set.Len: ..." or "(*Set).Len: ...".
			subject := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune("(*).:", r) })
			return reached[subject[0]]
		})...)
	}
	return problems
}

func incompatible(was, is *types.Package, matters func(message string) bool) (problems []string) {
	if is == nil {
		return []string{was.Path() + ": the package is gone"}
	}
	for _, change := range apidiff.Changes(was, is).Changes {
		if !change.Compatible && matters(change.Message) {
			problems = append(problems, fmt.Sprintf("%s breaks with the release: %s", is.Name(), change.Message))
		}
	}
	return problems
}
