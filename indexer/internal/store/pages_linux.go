package store

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// releaseValueLog unmaps the pages of the finished value-log files; the next read maps them again.
// The caller must keep Badger from deleting those files meanwhile, or their addresses could be reused.
// The newest file is left alone, since Badger moves its mapping when it finishes it.
func releaseValueLog(dir string) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	// Listed before the mappings are read, so that all but the last were finished by then.
	files, _ := os.ReadDir(dir)
	mappings, readErr := os.ReadFile("/proc/self/maps")
	if err != nil || readErr != nil {
		return
	}
	finished, previous := map[string]bool{}, ""
	for _, file := range files {
		if filepath.Ext(file.Name()) == ".vlog" {
			finished[previous], previous = true, filepath.Join(dir, file.Name())
		}
	}
	for line := range strings.Lines(string(mappings)) {
		slash := strings.IndexByte(line, '/')
		if slash < 0 || !finished[strings.TrimSuffix(line[slash:], "\n")] {
			continue
		}
		var start, end uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED) // only advice
		}
	}
}
