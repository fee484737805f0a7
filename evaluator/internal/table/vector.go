package table

import (
	"math/bits"
	"slices"
)

const (
	pageSize   = 256
	volumeSize = pageSize * pageSize
)

// owner marks what one edit has made, and may therefore change in place. It has a size so that each has its own address.
type owner struct{ _ byte }

// vector is a sparse, copy-on-write array. Unset items are zero and take no room.
type vector[T comparable] struct {
	owner   *owner
	volumes []*volume[T]
}

type volume[T comparable] struct {
	owner *owner
	// owned is kept here rather than in the pages, so that pages of numbers hold no pointers.
	owned [pageSize]bool
	pages [pageSize]*[pageSize]T
}

// volumeOf interleaves the two halves of the index space, so that using the start of each keeps volumes short.
func volumeOf(index uint32) int { return int(bits.RotateLeft16(uint16(index>>16), 1)) }

func firstIndexOf(volume int) uint32 { return uint32(bits.RotateLeft16(uint16(volume), -1)) << 16 }

func (v *vector[T]) get(index uint32) (item T) {
	if page := v.page(index); page != nil {
		return page[uint8(index)]
	}
	return item
}

// page returns the one that holds an index, or nil.
func (v *vector[T]) page(index uint32) *[pageSize]T {
	if at := volumeOf(index); at < len(v.volumes) && v.volumes[at] != nil {
		return v.volumes[at].pages[uint8(index>>8)]
	}
	return nil
}

func (v *vector[T]) set(by *owner, index uint32, item T) {
	var zero T
	if item != zero {
		v.writablePage(by, index)[uint8(index)] = item
	} else if v.get(index) != zero {
		v.unset(by, index)
	}
}

func (v *vector[T]) unset(by *owner, index uint32) {
	var zero T
	page := v.writablePage(by, index)
	page[uint8(index)] = zero
	if page[uint8(index+1)] == zero && *page == ([pageSize]T{}) {
		v.clearPage(by, index)
	}
}

// clearPage unsets the page that holds an index. It does not write to the page itself.
func (v *vector[T]) clearPage(by *owner, index uint32) {
	volume, at := v.writableVolume(by, volumeOf(index)), uint8(index>>8)
	volume.pages[at], volume.owned[at] = nil, false
}

// writablePage returns the page that holds an index, to be changed in place.
func (v *vector[T]) writablePage(by *owner, index uint32) *[pageSize]T {
	volume, at := v.writableVolume(by, volumeOf(index)), uint8(index>>8)
	if !volume.owned[at] {
		if shared := volume.pages[at]; shared != nil {
			volume.pages[at] = new(*shared)
		} else {
			volume.pages[at] = new([pageSize]T)
		}
		volume.owned[at] = true
	}
	return volume.pages[at]
}

func (v *vector[T]) writableVolume(by *owner, at int) *volume[T] {
	if v.owner != by {
		v.owner, v.volumes = by, slices.Clone(v.volumes)
	}
	for len(v.volumes) <= at {
		v.volumes = append(v.volumes, nil)
	}
	shared := v.volumes[at]
	if shared != nil && shared.owner == by {
		return shared
	}
	own := &volume[T]{owner: by}
	if shared != nil {
		own.pages = shared.pages
	}
	v.volumes[at] = own
	return own
}

// These stand for what a vector of codes lacks, and are never written to.
var (
	noVolume volume[Code]
	noPage   [pageSize]Code
)

// unsharedPages visits each page that the two vectors do not share.
func unsharedPages(a, b *vector[Code], visit func(first uint32, a, b *[pageSize]Code)) {
	volumeAt := func(v *vector[Code], at int) *volume[Code] {
		if at < len(v.volumes) && v.volumes[at] != nil {
			return v.volumes[at]
		}
		return &noVolume
	}
	orEmpty := func(page *[pageSize]Code) *[pageSize]Code {
		if page == nil {
			return &noPage
		}
		return page
	}
	for at := range max(len(a.volumes), len(b.volumes)) {
		left, right := volumeAt(a, at), volumeAt(b, at)
		if left == right {
			continue
		}
		for i := range pageSize {
			if left.pages[i] != right.pages[i] {
				visit(firstIndexOf(at)+uint32(i*pageSize), orEmpty(left.pages[i]), orEmpty(right.pages[i]))
			}
		}
	}
}
