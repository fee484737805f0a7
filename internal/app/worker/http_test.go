package worker

import "testing"

func TestOnlyLoopbackNeedsNoToken(t *testing.T) {
	for address, open := range map[string]bool{
		"127.0.0.1:8420": true, "[::1]:8420": true, "localhost:8420": true,
		":8420": false, "0.0.0.0:8420": false, "[::]:8420": false, "worker.example:8420": false,
	} {
		if err := (Config{HTTP: address}).checkHTTP(); (err == nil) != open {
			t.Errorf("%s with no token: got %v", address, err)
		}
		if err := (Config{HTTP: address, AdminToken: "token"}).checkHTTP(); err != nil {
			t.Errorf("%s with a token: got %v", address, err)
		}
	}
}
