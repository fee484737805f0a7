package dump

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/text/unicode/norm"
)

// fileFinder finds a root's files whatever the case and the Unicode form of their names.
type fileFinder struct {
	root string
	mu   sync.Mutex
	// folders has the entries of each folder that was asked for, by their Fold.
	folders map[string]map[string]string
}

func newFileFinder(root string) *fileFinder {
	return &fileFinder{root: root, folders: map[string]map[string]string{}}
}

func (f *fileFinder) entries(folder string) map[string]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.folders[folder] == nil {
		f.folders[folder] = map[string]string{}
		entries, _ := os.ReadDir(folder) // Each file that is needed from it is reported on its own.
		for _, entry := range entries {
			f.folders[folder][Fold(entry.Name())] = entry.Name()
		}
	}
	return f.folders[folder]
}

// path returns where a file is, or else where it should be.
func (f *fileFinder) path(relative string) string {
	path := filepath.Join(f.root, relative)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	path = f.root
	for part := range strings.SplitSeq(relative, string(filepath.Separator)) {
		path = filepath.Join(path, cmp.Or(f.entries(path)[Fold(part)], part))
	}
	return path
}

func (f *fileFinder) has(relative string) bool {
	_, err := os.Stat(f.path(relative))
	return err == nil
}

func (f *fileFinder) list(folder string) (names []string) {
	for _, name := range f.entries(f.path(folder)) {
		names = append(names, norm.NFC.String(name))
	}
	slices.Sort(names)
	return names
}

// findRoots searches a folder breadth first. It follows links to folders only if there is no root without them.
func findRoots(top string) (roots []*reader) {
	seen := map[string]bool{}
	for queue, links := []string{top}, []string(nil); len(queue) > 0; {
		folder := queue[0]
		queue = queue[1:]
		if resolved, err := filepath.EvalSymlinks(folder); err == nil && !seen[resolved] {
			seen[resolved] = true
			root := openRoot(folder)
			if root != nil {
				roots = append(roots, root)
			}
			entries, _ := os.ReadDir(folder) // A link to a file, or a folder that cannot be read, holds no root.
			for _, entry := range entries {
				switch path := filepath.Join(folder, entry.Name()); {
				case strings.HasPrefix(entry.Name(), "."), root != nil && holdsObjects(entry.Name()):
				case entry.IsDir():
					queue = append(queue, path)
				case entry.Type()&os.ModeSymlink != 0:
					links = append(links, path)
				}
			}
		}
		if len(queue) == 0 && !slices.ContainsFunc(roots, func(r *reader) bool { return !r.Extension }) {
			queue, links = links, nil
		}
	}
	return roots
}

func holdsObjects(folder string) bool {
	return folder == role.folder || slices.ContainsFunc(Kinds, func(kind *Kind) bool { return kind.folder == folder })
}

// openRoot returns a reader for a folder that holds a configuration, or else nil.
// A folder whose configuration file is damaged still counts if it has rights files.
func openRoot(folder string) *reader {
	found := newFileFinder(folder)
	var damaged *reader
	for _, f := range []format{designer{flat: !found.has(role.folder) && isFlat(found)}, edt{}} {
		r := &reader{Configuration: &Configuration{Root: folder, Format: f.String(), Types: map[string]Type{}}, format: f, files: found}
		var err error
		if r.listing, err = r.definition(f.configurationFile(), "Configuration"); err == nil {
			f.configuration(r.listing, r.Configuration)
			return r
		}
		if damaged == nil && slices.ContainsFunc(r.names(role), func(name string) bool { return found.has(f.rightsFile(name)) }) {
			r.Name, damaged = filepath.Base(folder), r
			r.damaged(f.configurationFile(), err, "the objects are taken from the folders, and the language from their names")
		}
	}
	return damaged
}

func isFlat(found *fileFinder) bool {
	return slices.ContainsFunc(found.list("."), func(name string) bool { return strings.HasPrefix(name, role.English+".") })
}

// chooseRoot prefers a configuration to an extension, then the one with more roles, then the one nearer the top.
func chooseRoot(top string) (*reader, error) {
	info, err := os.Stat(top)
	if err != nil {
		return nil, err
	}
	const advice = "in the Designer chooseRoot Configuration, Dump configuration to files, and give that folder or an EDT project's"
	if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file, and a dump is a folder; %s", top, advice)
	}
	roots := findRoots(top)
	if roots == nil {
		return nil, fmt.Errorf("there is no readable Configuration.xml or Configuration.mdo in or below %s; %s", top, advice)
	}
	rank := func(r *reader) int {
		if r.Extension {
			return -1
		}
		return len(r.names(role))
	}
	best := slices.MaxFunc(roots, func(a, b *reader) int { return rank(a) - rank(b) })
	for _, other := range roots {
		what := "the configuration"
		if other.Extension {
			what = "the extension"
		}
		if other != best {
			best.OtherRoots = append(best.OtherRoots, fmt.Sprintf("%s %s in %s", what, other.Name, other.Root))
		}
	}
	return best, nil
}
