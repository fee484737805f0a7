// Package work counts what an evaluation costs, and stops one that has cost enough.
//
// The engine uses the counts to choose between two ways to the same answer, and to give up optional work that has
// become too dear. They are counts and not times, so the same input always leads to the same choices.
//
//	meter := work.NewMeter(ctx, 5*work.Millisecond)
//	err := meter.Run(func() {
//		for range rows {
//			meter.Spend(20) // does not return once 5 ms worth is spent
//		}
//	})
package work

import (
	"context"
	"errors"
	"math"
)

// Units measure work. One is about a nanosecond of one core.
type Units int64

// Amounts of work.
const (
	Microsecond Units = 1000
	Millisecond       = 1000 * Microsecond
	Second            = 1000 * Millisecond
	Unlimited   Units = math.MaxInt64 / 2
)

// Each returns the cost of count things that cost u each.
func (u Units) Each(count int) Units { return u * Units(count) }

// ErrExhausted is the error of work that has passed its limit.
var ErrExhausted = errors.New("the work has passed its limit")

// Meter counts the work of one goroutine. A nil Meter counts nothing and never stops.
type Meter struct {
	ctx          context.Context
	spent, limit Units
	// nextCheck is the count at which the limit and the context are looked at again. It is never above limit.
	nextCheck Units
}

// NewMeter returns a meter that stops work at the limit, or when ctx ends.
func NewMeter(ctx context.Context, limit Units) *Meter { return &Meter{ctx: ctx, limit: limit} }

// Spent returns the work so far.
func (m *Meter) Spent() Units { return m.spent }

// stop carries the cause from Spend up to Run.
type stop struct{ cause error }

// Spend counts some work. When the work must stop it does not return, and Run does instead.
func (m *Meter) Spend(units Units) {
	if m == nil {
		return
	}
	if m.spent += units; m.spent > m.nextCheck {
		m.check()
	}
}

// Expect stops the work now if that much more would pass the limit. It counts nothing.
func (m *Meter) Expect(units Units) {
	if m != nil && m.limit < Unlimited && m.spent+units > m.limit {
		panic(stop{ErrExhausted})
	}
}

func (m *Meter) check() {
	if m.spent > m.limit {
		panic(stop{ErrExhausted})
	}
	if err := m.ctx.Err(); err != nil {
		panic(stop{err})
	}
	m.nextCheck = min(m.spent+Millisecond, m.limit)
}

// Run calls job, which may call Spend at any depth. If the job is stopped, whatever it was changing is left half done
// and must be thrown away. The error is then ErrExhausted or the context's.
func (m *Meter) Run(job func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case stop:
			err = cause.cause
		default:
			panic(cause)
		}
	}()
	job()
	return nil
}
