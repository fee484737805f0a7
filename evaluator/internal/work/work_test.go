package work

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
)

func TestAMeterStopsWork(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for name, test := range map[string]struct {
		meter     *Meter
		expected  Units
		wantSteps int
		want      error
	}{
		"within the limit":   {NewMeter(t.Context(), 100), 0, 10, nil},
		"past the limit":     {NewMeter(t.Context(), 55), 0, 5, ErrExhausted},
		"sure to pass it":    {NewMeter(t.Context(), 100), 101, 0, ErrExhausted},
		"with no limit":      {NewMeter(t.Context(), Unlimited), Unlimited, 10, nil},
		"with a context end": {NewMeter(ended, Unlimited), 0, 0, context.Canceled},
	} {
		steps := 0
		err := test.meter.Run(func() {
			test.meter.Expect(test.expected)
			for ; steps < 10; steps++ {
				test.meter.Spend(10)
			}
		})
		if steps != test.wantSteps || !errors.Is(err, test.want) {
			t.Errorf("%s: %d steps and %v, want %d and %v", name, steps, err, test.wantSteps, test.want)
		}
	}
}

func TestParallelDoesEachJobOnceAndReportsAPanic(t *testing.T) {
	var sum atomic.Int64
	if err := Parallel(1000, func(i int) error { sum.Add(int64(i)); return nil }); err != nil || sum.Load() != 999*500 {
		t.Errorf("the sum is %d, error %v", sum.Load(), err)
	}
	err := Parallel(1, func(int) error { return NewMeter(t.Context(), Unlimited).Run(func() { panic("a bug") }) })
	if err == nil || !strings.Contains(err.Error(), "a bug") {
		t.Errorf("a panic gives %v", err)
	}
}
