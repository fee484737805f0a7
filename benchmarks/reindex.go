package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
)

// The edit takes the first organization's invoices from the role Manager. Every second manager is Staff too, and keeps some.
const (
	managerBefore = "read: WHERE manager = &CurrentUser"
	managerAfter  = managerBefore + " AND organization <> 1"
	lostPairsSQL  = `
		SELECT count(*) FROM invoices i JOIN user_roles r ON r.user_id = i.manager AND r.role = 'Manager'
		WHERE i.organization = 1 AND (r.user_id % 10 = 0 OR NOT EXISTS (SELECT FROM per_query(r.user_id) AS p (id) WHERE p.id = i.id))`
)

// reindex times the plan and the reindex of a one-role edit and of its undoing, under write load and with readers,
// none of whom may fail.
func (b *bench) reindex(ctx context.Context) error {
	builds, plans, reindexes := timings("cold build"), timings("plan"), timings("reindex")
	if err := errors.Join(b.coldBuild(ctx, &builds), b.coldBuild(ctx, &builds)); err != nil {
		return err
	}
	original := b.file(b.workload.policy)
	edited := strings.Replace(original, managerBefore, managerAfter, 1)
	if err := b.checkPlan(ctx, edited); err != nil {
		return err
	}
	s, err := b.invoiceWrites(ctx, 10)
	if err != nil {
		return err
	}
	for _, policy := range []string{edited, original} {
		loaded := make(chan error, 1)
		go func() { _, err := b.drive(ctx, b.rate, s, func(write) {}); loaded <- err }()
		_, err := b.readsDuring(ctx, "", func() error {
			return errors.Join(
				plans.time(func() error { _, err := b.worker.admin.Plan(ctx, "policy.yaml", []byte(policy)); return err }),
				os.WriteFile(filepath.Join(b.dir, "policy.yaml"), []byte(policy), 0o600),
				reindexes.time(func() error { _, err := b.worker.admin.Reindex(ctx, access.ReindexOptions{}, nil); return err }))
		})
		if err := errors.Join(err, <-loaded); err != nil {
			return err
		}
	}
	b.record("plan of a one-role edit, under load", timesAsMuch(1), plans, builds)
	b.record("reindex after it, under load", timesAsMuch(1), reindexes, builds)
	return b.checkSets(ctx, b.worker.client, b.staff(10))
}

func (b *bench) checkPlan(ctx context.Context, edited string) error {
	var want int64
	if err := b.pool.QueryRow(ctx, lostPairsSQL).Scan(&want); err != nil {
		return err
	}
	plan, err := b.worker.admin.Plan(ctx, "policy.yaml", []byte(edited))
	if err == nil && (len(plan.Changes) != 1 || plan.Changes[0].Lost != want || plan.Changes[0].Gained != 0) {
		err = fmt.Errorf("WRONG ANSWER: the edit takes %d pairs away, and the plan says %+v", want, plan.Changes)
	}
	return err
}
