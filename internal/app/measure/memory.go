package measure

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
)

// Memory is a process's resident size in bytes, now and at its highest.
type Memory struct{ Resident, Peak int64 }

var memoryLine = regexp.MustCompile(`Vm(RSS|HWM):\s*(\d+) kB`)

// MemoryOf asks the kernel about a running process. Both sizes are zero on systems other than Linux.
func MemoryOf(pid int) (m Memory) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	for _, match := range memoryLine.FindAllStringSubmatch(string(status), -1) {
		kilobytes, _ := strconv.ParseInt(match[2], 10, 64)
		if match[1] == "RSS" {
			m.Resident = kilobytes << 10
		} else {
			m.Peak = kilobytes << 10
		}
	}
	return m
}
