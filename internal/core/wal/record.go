package wal

// LastRecordEnd steps back over the header that the insert position skips when a record ends with its page.
func LastRecordEnd(inserted, page, segment uint64) uint64 {
	const pageHeader, segmentHeader = 24, 40
	switch {
	case inserted%segment == segmentHeader:
		return inserted - segmentHeader
	case inserted%page == pageHeader:
		return inserted - pageHeader
	}
	return inserted
}
