package broker

import (
	"fmt"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/allowset/allowset/internal/transport/wire"
)

// users returns nil when the server is open. configs/nats/server.conf gives an external server the same permissions.
func (c Config) users(worker Login) ([]*server.User, error) {
	if err := wire.CheckToken("the name", c.Name); err != nil || worker.User == "" {
		return nil, err
	}
	users := []*server.User{{Username: worker.User, Password: string(worker.Password)}}
	taken := map[string]bool{}
	for i, login := range append(c.Readers[:len(c.Readers):len(c.Readers)], c.Admins...) {
		if err := wire.CheckToken("the NATS user", login.User); err != nil {
			return nil, err
		}
		if login.Password == "" {
			return nil, fmt.Errorf("the NATS user %q has an empty password", login.User)
		}
		if taken[login.User] {
			return nil, fmt.Errorf("the NATS user %q is given twice: each reader and admin needs a name of its own", login.User)
		}
		taken[login.User] = true
		users = append(users, &server.User{
			Username: login.User, Password: string(login.Password),
			Permissions: permissions(c.Name, login.User, i >= len(c.Readers)),
		})
	}
	return users, nil
}

// permissions keeps everyone away from the JetStream API, which replies to any subject that a request names.
// It keeps readers away from the service API, which replies to any caller's inbox.
func permissions(name, user string, admin bool) *server.Permissions {
	publish := []string{name + ".ask." + user + ".>"}
	if admin {
		publish = append(publish, name+".admin."+user+".>", "$SRV.>")
	}
	return &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: []string{wire.Inbox(user) + ">", wire.Subjects(name).Feed("*")}},
	}
}
