package meter

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

func TestCostsKeepTheDearestAndForgetOldChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var costs Costs
		apply := func(seconds ...int) (listed []int) {
			for _, n := range seconds {
				costs.Applied(time.Duration(n)*time.Second, func() access.ChangeCost { return access.ChangeCost{Transactions: n} })
			}
			for _, change := range costs.Read().Changes {
				listed = append(listed, change.Transactions)
			}
			return listed
		}
		if got := apply(5, 1, 9, 3, 7, 10, 4, 8, 6, 2); !slices.Equal(got, []int{10, 9, 8, 7, 6, 5, 4, 3}) {
			t.Errorf("got %v", got)
		}
		time.Sleep(changeMemory + time.Second)
		if got := apply(1); !slices.Equal(got, []int{1}) {
			t.Errorf("an hour later: got %v", got)
		}

		costs.MadeSet("a", access.Read, "anna", 3*time.Second)
		costs.MadeSet("b", access.Read, "anna", 4*time.Second)
		costs.MadeSet("a", access.Read, "boris", 2*time.Second)
		want := access.RuleCost{Table: "a", Right: access.Read, Sets: 2, Seconds: 5, SlowestUser: "anna", SlowestSeconds: 3}
		if got := costs.Read().Rules; len(got) != 2 || got[0] != want {
			t.Errorf("got %+v", got)
		}
	})
}
