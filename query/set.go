package query

import (
	"iter"
	"strconv"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/keyset"
)

// Set is the keys that a Target allowed at one position. It never changes, and is safe for concurrent use.
type Set struct {
	keys         keyset.Set
	table        *access.Table
	user         string
	right        Right
	position     Position
	unrestricted bool
	// freshAsOf is a time before which every committed transaction is in the set.
	freshAsOf clock.Instant
}

// Len counts the keys.
func (s *Set) Len() int { return s.keys.Len() }

// Position is the place in PostgreSQL's log for which the set is right.
func (s *Set) Position() Position { return s.position }

// Unrestricted reports whether the user may have every row, so that a query needs no filter.
func (s *Set) Unrestricted() bool { return s.unrestricted }

// All yields the keys as PostgreSQL prints them: integers ascending, and any others in byte order.
func (s *Set) All() iter.Seq[string] { return s.keys.All() }

// Roaring32 returns the keys as a portable 32-bit roaring bitmap. It is an error if one is negative or does not fit.
func (s *Set) Roaring32() ([]byte, error) { return s.export(s.keys.Roaring32) }

// Roaring64 returns the keys as a portable 64-bit roaring bitmap, negative ones in two's complement.
func (s *Set) Roaring64() ([]byte, error) { return s.export(s.keys.Roaring64) }

func (s *Set) export(encode func() ([]byte, error)) ([]byte, error) {
	if err := s.requireIntegers(); err != nil {
		return nil, err
	}
	data, err := encode()
	if err != nil {
		return nil, access.Errorf(Invalid, "%w", err)
	}
	return data, nil
}

func (s *Set) requireIntegers() error {
	if !s.table.Format.Integer() {
		return access.Errorf(Invalid, "the key of %s is not one integer: use its keys as strings", s.table.Name)
	}
	return nil
}

func (s *Set) canonical(key string) (string, error) {
	canonical, err := s.table.Format.Canonical(key)
	if err != nil {
		return "", access.Errorf(Invalid, "%s: %w", s.table.Name, err)
	}
	return canonical, nil
}

// Key is a row's primary key. A string is the key as PostgreSQL prints it, like 42 or (7,"a b");
// a UUID may also be in upper case or in braces, and a time in ISO 8601. A citext, a float or a numeric with
// no declared scale matches only as it is stored. An int64 suits only a key of one integer column.
// A value that cannot be a key of the table is an error with the code Invalid.
type Key interface{ int64 | string }

// Contains reports whether the set allows a key. A key with no row is not allowed.
func Contains[K Key](s *Set, key K) (bool, error) {
	if number, ok := any(key).(int64); ok {
		return s.keys.ContainsInt(number), s.requireIntegers()
	}
	canonical, err := s.canonical(any(key).(string))
	return err == nil && s.keys.Contains(canonical), err
}

// Filter returns the keys that the set allows, in the order given. It is 1C's ALLOWED method.
func Filter[K Key](s *Set, keys []K) ([]K, error) {
	if numbers, ok := any(keys).([]int64); ok {
		if err := s.requireIntegers(); err != nil {
			return nil, err
		}
		return any(s.keys.FilterInts(numbers)).([]K), nil
	}
	allowed := make([]K, 0, len(keys))
	for _, key := range keys {
		if found, err := Contains(s, key); err != nil {
			return nil, err
		} else if found {
			allowed = append(allowed, key)
		}
	}
	return allowed, nil
}

// Check returns nil if the set allows every key, and else a *DeniedError that names the others. It is 1C's ALL method.
func Check[K Key](s *Set, keys ...K) error {
	var denied []string
	for _, key := range keys {
		found, err := Contains(s, key)
		if err != nil {
			return err
		} else if found {
			continue
		}
		if number, ok := any(key).(int64); ok {
			denied = append(denied, strconv.FormatInt(number, 10))
		} else {
			denied = append(denied, any(key).(string))
		}
	}
	if denied != nil {
		return &DeniedError{User: s.user, Table: s.table.Name, Right: s.right, Keys: denied}
	}
	return nil
}

// Range chooses a page of keys.
type Range[K Key] struct {
	// After is the last key of the page before, or nil for the first page. It need not be
	// in the set, so paging neither repeats nor skips a key while grants change.
	After *K
	// Limit is the most keys to return. Zero is all of them.
	Limit      int
	Descending bool
}

// Page returns keys in the order of All, or in its reverse.
func Page[K Key](s *Set, r Range[K]) ([]K, error) {
	if r.Limit < 0 {
		return nil, access.Errorf(Invalid, "a page's limit cannot be negative")
	}
	limit := s.Len()
	if r.Limit > 0 {
		limit = min(limit, r.Limit)
	}
	if after, ok := any(r.After).(*int64); ok {
		if err := s.requireIntegers(); err != nil {
			return nil, err
		}
		return any(take(s.keys.Ints(after, r.Descending), limit)).([]K), nil
	}
	after := any(r.After).(*string)
	if after != nil {
		canonical, err := s.canonical(*after)
		if err != nil {
			return nil, err
		}
		after = &canonical
	}
	return any(take(s.keys.Texts(after, r.Descending), limit)).([]K), nil
}

func take[K Key](keys iter.Seq[K], limit int) []K {
	page := make([]K, 0, limit)
	for key := range keys {
		if page = append(page, key); len(page) == limit {
			break
		}
	}
	return page
}
