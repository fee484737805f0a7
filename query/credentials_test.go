package query_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/allowset/allowset/internal/testkit/workertest"
)

func startNATS(t *testing.T, options *server.Options) *server.Server {
	options.Host, options.Port, options.StoreDir, options.NoSigs, options.NoLog = "127.0.0.1", server.RANDOM_PORT, t.TempDir(), true, true
	started := must(server.NewServer(options))
	started.Start()
	t.Cleanup(func() { started.Shutdown(); started.WaitForShutdown() })
	if !started.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return started
}

func TestACredentialsFile(t *testing.T) {
	_, config := openShop(t)
	operator, account, system, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	resolver := &server.MemAccResolver{}
	for _, key := range []nkeys.KeyPair{account, system} {
		claims := jwt.NewAccountClaims(must(key.PublicKey()))
		if key == account {
			claims.Limits.DiskStorage = jwt.NoLimit
		}
		must(0, resolver.Store(claims.Subject, must(claims.Encode(operator))))
	}
	config.NATS = startNATS(t, &server.Options{
		JetStream: true, AccountResolver: resolver, SystemAccount: must(system.PublicKey()),
		TrustedOperators: []*jwt.OperatorClaims{jwt.NewOperatorClaims(must(operator.PublicKey()))},
	}).ClientURL()
	token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account))
	config.Credentials.File = filepath.Join(t.TempDir(), "user.creds")
	must(0, os.WriteFile(config.Credentials.File, must(jwt.FormatUserConfig(token, must(user.Seed()))), 0o600))
	expectKeys(t.Context(), t, workertest.Client(t, workertest.Start(t, config)), invoices, "1 2 3")
}
