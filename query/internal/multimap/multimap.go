// Package multimap maps a key to a set of values.
package multimap

// Map has no entry for a key with no values.
type Map[K, V comparable] map[K]map[V]struct{}

// Add puts a value under a key.
func (m Map[K, V]) Add(key K, value V) {
	if m[key] == nil {
		m[key] = map[V]struct{}{}
	}
	m[key][value] = struct{}{}
}

// Remove takes a value from under a key, if it is there.
func (m Map[K, V]) Remove(key K, value V) {
	if delete(m[key], value); len(m[key]) == 0 {
		delete(m, key)
	}
}
