package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/onecref"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

const (
	// readerUser is the embedded NATS server's user whose password is --reader-token.
	readerUser     = "reader"
	defaultTimeout = 30 * time.Second
	// untilDone is the timeout of work that takes as long as the data is large.
	untilDone = 0
)

// connection holds the flags that say where a deployment is and how to sign in to it.
type connection struct {
	url, name               string
	credentials             broker.Credentials
	adminToken, readerToken string
}

func (c *connection) declare(cmd *cobra.Command, urlUsage string) {
	flags := cmd.Flags()
	flags.StringVar(&c.url, "nats", "", urlUsage)
	flags.StringVar(&c.name, "name", wire.DefaultName, "the deployment's `NAME`, which its slot, publication, stream and subjects take")

	signIn := pflag.NewFlagSet("", pflag.ContinueOnError)
	settings.Secret(signIn, &c.adminToken, "admin-token", "the `TOKEN` of the console and of the NATS user admin")
	settings.Secret(signIn, &c.readerToken, "reader-token", "the `TOKEN` of the NATS user reader")
	signIn.StringVar(&c.credentials.User, "nats-user", "", "sign in to NATS as this `USER`")
	settings.Secret(signIn, (*string)(&c.credentials.Password), "nats-password", "that user's `PASSWORD`")
	settings.Path(signIn, &c.credentials.File, "nats-creds", "sign in with this NATS credentials `FILE`")
	settings.Path(signIn, &c.credentials.TLSCA, "nats-ca", "trust the authorities in this PEM `FILE` for NATS")
	settings.Path(signIn, &c.credentials.TLSCert, "nats-cert", "show NATS the client certificate in this PEM `FILE`")
	settings.Path(signIn, &c.credentials.TLSKey, "nats-key", "the PEM `FILE` of that certificate's key")
	// Beside a credentials file, --nats-user only names the caller, so it is in neither group.
	settings.Alternatives(signIn, []string{"nats-password", "nats-password-file"}, []string{"nats-creds"})
	flags.AddFlagSet(signIn)
	listApart(cmd, signIn)
}

// listApart moves flags to a section of their own in the help, where they do not bury the command's own.
func listApart(cmd *cobra.Command, signIn *pflag.FlagSet) {
	cmd.SetUsageTemplate(cmd.UsageTemplate() + "\nCredentials:\n" + signIn.FlagUsages())
	signIn.VisitAll(func(flag *pflag.Flag) { flag.Hidden = true })
}

// remoteConfig signs in with the NATS credentials, or else with the strongest token at hand.
func (c *connection) remoteConfig() (remote.Config, error) {
	credentials := c.credentials
	if credentials.Login == (broker.Login{}) && credentials.File == "" {
		if c.adminToken != "" {
			credentials.Login = broker.Login{User: worker.AdminUser, Password: broker.Secret(c.adminToken)}
		} else if c.readerToken != "" {
			credentials.Login = broker.Login{User: readerUser, Password: broker.Secret(c.readerToken)}
		}
	}
	options, err := credentials.Options()
	return remote.Config{URL: cmp.Or(c.url, "nats://"+broker.DefaultListen), Name: c.name, NATS: options}, err
}

// caller holds the flags of a command that talks to the workers.
type caller struct {
	connection
	timeout time.Duration
}

// A call is such a command's work. Its context ends at --timeout.
type call func(ctx context.Context, conn *remote.Conn, args []string) error

// attach declares the flags on cmd, and has it run do.
func (c *caller) attach(cmd *cobra.Command, timeout time.Duration, do call) *cobra.Command {
	c.declare(cmd, "the NATS servers' `URL`s, separated by commas (default nats://"+broker.DefaultListen+")")
	settings.Alternatives(cmd.Flags(), []string{"nats-user", "nats-password", "nats-password-file", "nats-creds"},
		[]string{"admin-token", "admin-token-file"}, []string{"reader-token", "reader-token-file"})
	cmd.Flags().DurationVar(&c.timeout, "timeout", timeout, "give up after this long; 0 waits for ever")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if c.timeout < 0 {
			return fmt.Errorf("--timeout is %s: it cannot be negative", c.timeout)
		}
		config, err := c.remoteConfig()
		if err != nil {
			return err
		}
		conn, err := remote.Connect(config)
		if err != nil {
			return err
		}
		defer conn.Close()
		ctx := cmd.Context()
		if c.timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, c.timeout)
			defer cancel()
		}
		return do(ctx, conn, args)
	}
	return cmd
}

// reader holds the flags of a command that asks about access.
type reader struct {
	caller
	onecref.Spelling
	right, after string
	// fields is nil for all of them. The worker refuses an empty list.
	fields     []string
	privileged bool
	wait       remote.Wait
}

func (r *reader) attach(cmd *cobra.Command, do call) *cobra.Command {
	flags := cmd.Flags()
	flags.StringVar(&r.right, "right", string(access.Read), "the `RIGHT`: read, insert, update or delete")
	flags.StringSliceVar(&r.fields, "fields", nil, "the `FIELDS` to be read, separated by commas (default all)")
	flags.BoolVar(&r.privileged, "privileged", false, "skip all checks, which only a user with administration may")
	flags.StringVar(&r.after, "after", "", "wait until this `LSN` is indexed")
	flags.BoolVar(&r.wait.Fresh, "fresh", false, "include every transaction committed before the command began")
	flags.BoolVar(&r.UUID, "uuid", false, "take and print references in a 1C infobase as the UUIDs that 1C shows")
	settings.Rivals(flags, "after", "fresh")
	complete(cmd, "right", "read", "insert", "update", "delete")
	if strings.Contains(cmd.Use, "USER") {
		do = orAnonymous(cmd, do)
	}
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		// An empty shell variable must not turn a check of some other right, or at some position, into a plain read.
		if r.right == "" {
			return errors.New("--right is empty: give read, insert, update, delete or a named right")
		}
		if flags.Changed("after") {
			r.wait.After, err = wal.Parse(r.after)
		}
		return err
	}
	return r.caller.attach(cmd, defaultTimeout, do)
}

// orAnonymous lets --anonymous stand in place of a command's first argument, the user.
func orAnonymous(cmd *cobra.Command, do call) call {
	anonymous := cmd.Flags().Bool(settings.Anonymous, false, "ask about the anonymous caller of row_security, and leave USER out")
	withUser := func(args []string) []string {
		if *anonymous {
			return append([]string{access.Anonymous}, args...)
		}
		return args
	}
	check := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error { return check(cmd, withUser(args)) }
	return func(ctx context.Context, conn *remote.Conn, args []string) error {
		return do(ctx, conn, withUser(args))
	}
}

func (r *reader) target(user, table string) access.Target {
	return access.Target{User: r.Stored(user), Table: table, Right: access.Right(r.right), Fields: r.fields, Privileged: r.privileged}
}

// complete gives the shell a flag's values.
func complete(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)) // It fails only for an unknown flag.
}

// shown returns a list that JSON prints as [] when it is empty.
func shown[Item any](list []Item) []Item {
	if list == nil {
		return []Item{}
	}
	return list
}
