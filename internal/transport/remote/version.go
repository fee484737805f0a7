package remote

import (
	"time"

	"github.com/allowset/allowset/internal/transport/wire"
)

// fallbackPeriod is how long a Conn asks in version 1 after some worker has refused version 2. The worker may be upgraded by then.
const fallbackPeriod = time.Minute

// version returns the protocol to ask a question in. Other requests are always in version 1: they go to every worker,
// and if some refused one, sending it again would have the others carry it out twice.
func (c *Conn) version() wire.Version {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.fellBack.IsZero() && time.Since(c.fellBack) < fallbackPeriod {
		return wire.Version1
	}
	return wire.Version2
}

func (c *Conn) fallBack() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fellBack = time.Now()
}
