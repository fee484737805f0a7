package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// pieceVersion is that of the pieces' own layout, which both versions of the protocol share.
	pieceVersion = 1
	// pieceHeader is a version byte, the message's random uint64, and the piece's uint32 index and count.
	pieceHeader = 17
	// largestPiece lets small replies slip between the pieces of a large one.
	largestPiece = 256 << 10
	// headerRoom is left under max_payload for NATS headers, the stream's own included.
	headerRoom = 1 << 10
	// abandonAfter is how long a message waits for its next piece.
	abandonAfter = 30 * time.Second
)

var (
	errMalformed = errors.New("malformed message")
	// ErrPieceLost says that a message cannot be completed.
	ErrPieceLost = errors.New("a piece of the message was lost")
)

var pieceBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Split calls send with each piece of message in turn. A piece is valid only during the call.
func Split(message []byte, maxPayload int64, send func(piece []byte) error) error {
	size := int(min(max(maxPayload-headerRoom, maxPayload/2, 2*pieceHeader), largestPiece)) - pieceHeader
	id, count := rand.Uint64(), max(1, (len(message)+size-1)/size)
	size = (len(message) + count - 1) / count // With even pieces, the first tells a Joiner how much room the message needs.
	buffer := pieceBuffers.Get().(*[]byte)
	defer pieceBuffers.Put(buffer)
	for index := range count {
		piece := binary.LittleEndian.AppendUint64(append((*buffer)[:0], pieceVersion), id)
		piece = binary.LittleEndian.AppendUint32(piece, uint32(index))
		piece = binary.LittleEndian.AppendUint32(piece, uint32(count))
		*buffer = append(piece, message[min(index*size, len(message)):min((index+1)*size, len(message))]...)
		if err := send(*buffer); err != nil {
			return err
		}
	}
	return nil
}

// Joiner puts messages together again. The pieces of different messages may interleave.
// It is not safe for concurrent use.
type Joiner struct {
	// Limit bounds the bytes of all unfinished messages. Zero is no limit.
	Limit      int
	unfinished map[uint64]*unfinished
}

type unfinished struct {
	data        []byte
	next, count uint32
	touched     time.Time
}

// Add takes a piece, and returns its message once that is whole, else nil. The message may alias the piece.
func (j *Joiner) Add(piece []byte) ([]byte, error) {
	if len(piece) > 0 && piece[0] != pieceVersion {
		return nil, fmt.Errorf("the other side sends pieces of version %d and this program reads version %d: upgrade the older", piece[0], pieceVersion)
	}
	if len(piece) < pieceHeader {
		return nil, errMalformed
	}
	id, data := binary.LittleEndian.Uint64(piece[1:]), piece[pieceHeader:]
	index, count := binary.LittleEndian.Uint32(piece[9:]), binary.LittleEndian.Uint32(piece[13:])
	if index >= count {
		return nil, errMalformed
	}
	held := j.sweep()
	if count == 1 {
		return data, nil
	}
	message := j.unfinished[id]
	delete(j.unfinished, id)
	if index == 0 {
		const mostForeseen = 64 // a sender's word alone must not take much memory
		message = &unfinished{count: count}
		if j.Limit == 0 {
			message.data = make([]byte, 0, len(data)*int(min(count, mostForeseen)))
		}
	}
	if message == nil || message.next != index || message.count != count {
		return nil, ErrPieceLost
	}
	if j.Limit > 0 && held+len(data) > j.Limit {
		return nil, fmt.Errorf("the message is larger than the limit of %d bytes", j.Limit)
	}
	message.data, message.next, message.touched = append(message.data, data...), index+1, time.Now()
	if message.next == count {
		return message.data, nil
	}
	if j.unfinished == nil {
		j.unfinished = map[uint64]*unfinished{}
	}
	j.unfinished[id] = message
	return nil, nil
}

// sweep forgets abandoned messages, and returns the size of the others.
func (j *Joiner) sweep() (held int) {
	for id, message := range j.unfinished {
		if time.Since(message.touched) > abandonAfter {
			delete(j.unfinished, id)
		} else {
			held += len(message.data)
		}
	}
	return held
}
