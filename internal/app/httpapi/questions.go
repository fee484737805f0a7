package httpapi

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/allowset/allowset/query"
)

const (
	defaultLimit = 100
	largestLimit = 10_000
)

// summary describes a whole set, beside some or all of its keys.
type summary struct {
	Position     query.Position `json:"position"`
	Unrestricted bool           `json:"unrestricted"`
	Count        int            `json:"count"`
}

func summarize(allowed *query.Set, at query.Position) summary {
	return summary{at, allowed.Unrestricted(), allowed.Len()}
}

var bitmapFormats = map[string]func(*query.Set) ([]byte, error){
	"roaring32": (*query.Set).Roaring32,
	"roaring64": (*query.Set).Roaring64,
}

func set(ctx context.Context, client *query.Client, c *call) (answer, error) {
	format := c.values.Get("format")
	toBitmap := bitmapFormats[format]
	if toBitmap == nil && c.values.Has("format") && format != "json" {
		return answer{}, invalid("format is %q: write json, roaring32 or roaring64", format)
	}
	allowed, err := client.Set(ctx, c.target)
	if err != nil {
		return answer{}, err
	}
	if toBitmap != nil {
		bitmap, err := toBitmap(allowed)
		return bytesAnswer("application/octet-stream", allowed.Position(), bitmap), err
	}
	head := func(at query.Position) summary { return summarize(allowed, at) }
	return jsonAnswer(allowed.Position(), head, c.list("keys", allowed.All())), nil
}

func page(ctx context.Context, client *query.Client, c *call) (answer, error) {
	wanted, err := c.pageRange()
	if err != nil {
		return answer{}, err
	}
	allowed, err := client.Set(ctx, c.target)
	if err != nil {
		return answer{}, err
	}
	limit := wanted.Limit
	wanted.Limit++ // one more key shows whether this page is the last
	keys, err := query.Page(allowed, wanted)
	if err != nil {
		return answer{}, err
	}
	var next *string
	if len(keys) > limit {
		keys, next = keys[:limit], new(c.spelling.Shown(keys[limit-1]))
	}
	type head struct {
		summary
		Next *string `json:"next"`
	}
	return jsonAnswer(allowed.Position(), func(at query.Position) head { return head{summarize(allowed, at), next} },
		c.list("keys", slices.Values(keys))), nil
}

func (c *call) pageRange() (wanted query.Range[string], err error) {
	if wanted.Limit = defaultLimit; c.values.Has("limit") {
		if wanted.Limit, err = strconv.Atoi(c.values.Get("limit")); err != nil || wanted.Limit < 1 || wanted.Limit > largestLimit {
			return wanted, invalid("limit is %q: give 1 to %d, or ask %sset for all the keys", c.values.Get("limit"), largestLimit, Prefix)
		}
	}
	if c.values.Has("from") {
		wanted.After = new(c.values.Get("from"))
	}
	wanted.Descending, err = c.flag("desc")
	return wanted, err
}

func filter(ctx context.Context, client *query.Client, c *call) (answer, error) {
	keys, err := c.keys()
	if err != nil {
		return answer{}, err
	}
	allowed, err := client.Set(ctx, c.target)
	if err != nil {
		return answer{}, err
	}
	keys, err = query.Filter(allowed, c.spelling.AllStored(keys))
	head := func(at query.Position) summary { return summarize(allowed, at) }
	return jsonAnswer(allowed.Position(), head, c.list("keys", slices.Values(keys))), err
}

// verdict is an answer either way: a denial is not an error of the request.
type verdict struct {
	Position query.Position `json:"position,omitzero"`
	Allowed  bool           `json:"allowed"`
	Failed   query.Stage    `json:"failed,omitempty"`
}

// denialOf sets a check's denial apart from its failure. The denial is the zero value when there is none.
func denialOf(err error) (denial query.DeniedError, allowed bool, _ error) {
	if denied, ok := errors.AsType[*query.DeniedError](err); ok {
		return *denied, false, nil
	}
	return denial, err == nil, err
}

func check(ctx context.Context, client *query.Client, c *call) (answer, error) {
	keys, err := c.keys()
	if err != nil {
		return answer{}, err
	} else if len(keys) == 0 {
		return answer{}, invalid("there is no key to check") // a list that was lost on the way must not read as permission
	}
	set, err := client.Set(ctx, c.target)
	if err != nil {
		return answer{}, err
	}
	denial, allowed, err := denialOf(query.Check(set, c.spelling.AllStored(keys)...))
	head := func(at query.Position) verdict { return verdict{Position: at, Allowed: allowed} }
	return jsonAnswer(set.Position(), head, c.list("denied", slices.Values(denial.Keys))), err
}

func checkRow(ctx context.Context, client *query.Client, c *call) (answer, error) {
	members, err := c.members("key", "row")
	if err != nil {
		return answer{}, err
	}
	row, rawKey := members["row"], members["key"]
	if row == nil {
		return answer{}, invalid(`the body needs a row, like {"row": {"column": 1}}`)
	} else if err := checkIntegers(row); err != nil {
		return answer{}, err
	}
	switch {
	case c.target.Right == query.Insert && rawKey == nil:
		err = client.CheckInsert(ctx, c.target.User, c.target.Table, row)
	case c.target.Right == query.Update && rawKey != nil:
		var key string
		if key, err = readKey(rawKey); err == nil {
			err = client.CheckUpdate(ctx, c.target.User, c.target.Table, c.spelling.Stored(key), row)
		}
	default:
		err = invalid("a row goes with right=insert and no key, or with right=update and a key")
	}
	denial, allowed, err := denialOf(err)
	return unplacedAnswer(verdict{Allowed: allowed, Failed: denial.Stage}), err
}

func holds(ctx context.Context, client *query.Client, c *call) (answer, error) {
	held, err := client.Holds(ctx, c.target)
	return unplacedAnswer(verdict{Allowed: held}), err
}

func who(ctx context.Context, client *query.Client, c *call) (answer, error) {
	users, err := client.Who(ctx, c.target, c.values.Get("key"))
	return unplacedAnswer(map[string][]string{"users": slices.AppendSeq([]string{}, c.spelling.AllShown(slices.Values(users)))}), err
}

func explain(ctx context.Context, client *query.Client, c *call) (answer, error) {
	explanation, err := client.Explain(ctx, c.target, c.values.Get("key"))
	if explanation.Roles == nil {
		explanation.Roles = []query.RoleExplanation{}
	}
	return unplacedAnswer(explanation), err
}
