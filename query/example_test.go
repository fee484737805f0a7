package query_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/allowset/allowset/query"
)

func Example() {
	url, stop := startShop() // PostgreSQL, NATS and a worker: user 1 may read invoices 1, 2 and 3
	defer stop()

	client, err := query.Connect(url, query.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	// The first call fetches the set. Later ones answer from memory, which follows PostgreSQL.
	ctx := query.Fresh(context.Background())
	allowed, err := client.Set(ctx, query.Target{User: "1", Table: "invoices"})
	if err != nil {
		log.Fatal(err)
	}

	visible, _ := query.Filter(allowed, []int64{4, 3, 1})
	fmt.Println("visible:", visible)

	newest, _ := query.Page(allowed, query.Range[int64]{Limit: 2, Descending: true})
	fmt.Println("newest:", newest)

	if denied, ok := errors.AsType[*query.DeniedError](query.Check(allowed, int64(3), 4)); ok {
		fmt.Println("denied:", denied.Keys)
	}
	// Output:
	// visible: [3 1]
	// newest: [3 2]
	// denied: [4]
}
