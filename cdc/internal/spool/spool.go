// Package spool holds sequences of records in memory while they are small, and in a temporary file once they are not.
package spool

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

const (
	// headerSize covers a record's tag and its length.
	headerSize = 8
	// Small sequences share a block, so that a one-row transaction allocates nothing.
	blockSize = 64 << 10
)

// Writer builds one sequence after another.
type Writer struct {
	// Dir is where files are made; empty means the system's temporary directory.
	Dir string
	// Limit is the size in bytes from which a sequence goes to a file.
	Limit int

	buffer  []byte
	spilled Records
}

// Append adds a copy of a record to the current sequence.
func (w *Writer) Append(tag uint32, record []byte) error {
	if need := headerSize + len(record); cap(w.buffer)-len(w.buffer) < need {
		w.buffer = slices.Grow(w.buffer, max(need, len(w.buffer), blockSize))
	}
	w.buffer = binary.LittleEndian.AppendUint32(w.buffer, tag)
	w.buffer = binary.LittleEndian.AppendUint32(w.buffer, uint32(len(record)))
	w.buffer = append(w.buffer, record...)
	if len(w.buffer) < w.Limit {
		return nil
	}
	return w.spill()
}

func (w *Writer) spill() error {
	if w.spilled.file == nil {
		file, err := os.CreateTemp(w.Dir, "transaction-")
		if err != nil {
			return fmt.Errorf("spooling a large transaction: %w", err)
		}
		// Without a name, the file goes away however we die. Windows refuses, and there Release removes it.
		w.spilled.file, w.spilled.named = file, os.Remove(file.Name()) != nil
	}
	if _, err := w.spilled.file.Write(w.buffer); err != nil {
		return fmt.Errorf("spooling a large transaction: %w", err)
	}
	w.spilled.size += int64(len(w.buffer))
	w.buffer = w.buffer[:0]
	return nil
}

// Finish ends the current sequence and hands it over.
func (w *Writer) Finish() (Records, error) {
	if w.spilled.file == nil {
		n := len(w.buffer)
		records := Records{memory: w.buffer[:n:n], size: int64(n)}
		w.buffer = w.buffer[n:]
		return records, nil
	}
	if err := w.spill(); err != nil {
		return Records{}, err
	}
	records := w.spilled
	w.spilled, w.buffer = Records{}, nil
	return records, nil
}

// Since returns the current sequence as it is now, from an offset on, and the offset of its end. The records stay readable
// during later Appends, until Discard. They must not be released.
func (w *Writer) Since(offset int64) (_ Records, end int64, _ error) {
	if w.spilled.file == nil {
		memory := slices.Clone(w.buffer[offset:])
		return Records{memory: memory, size: int64(len(memory))}, int64(len(w.buffer)), nil
	}
	if err := w.spill(); err != nil {
		return Records{}, 0, err
	}
	return Records{file: w.spilled.file, start: offset, size: w.spilled.size - offset}, w.spilled.size, nil
}

// Discard forgets the current sequence.
func (w *Writer) Discard() {
	w.spilled.Release()
	w.spilled, w.buffer = Records{}, w.buffer[:0]
}

// Records is a finished sequence. It can be read any number of times, concurrently too.
type Records struct {
	memory []byte
	file   *os.File
	named  bool
	// start is where in the file the records begin.
	start, size int64
}

// Size counts bytes, wherever they are.
func (r Records) Size() int64 { return r.size }

// Each visits the records in order. A record is valid only during its visit.
func (r Records) Each(visit func(tag uint32, record []byte) error) error {
	if r.file != nil {
		return r.eachInFile(visit)
	}
	for rest := r.memory; len(rest) > 0; {
		end := headerSize + int(binary.LittleEndian.Uint32(rest[4:]))
		if err := visit(binary.LittleEndian.Uint32(rest), rest[headerSize:end]); err != nil {
			return err
		}
		rest = rest[end:]
	}
	return nil
}

func (r Records) eachInFile(visit func(tag uint32, record []byte) error) error {
	input := bufio.NewReaderSize(io.NewSectionReader(r.file, r.start, r.size), blockSize)
	var header [headerSize]byte
	var record []byte
	for left := r.size; left > 0; left -= int64(headerSize + len(record)) {
		if _, err := io.ReadFull(input, header[:]); err != nil {
			return fmt.Errorf("reading a spooled transaction: %w", err)
		}
		length := int(binary.LittleEndian.Uint32(header[4:]))
		if int64(length) > left {
			return errors.New("reading a spooled transaction: the file is damaged")
		}
		record = slices.Grow(record[:0], length)[:length]
		if _, err := io.ReadFull(input, record); err != nil {
			return fmt.Errorf("reading a spooled transaction: %w", err)
		}
		if err := visit(binary.LittleEndian.Uint32(header[:]), record); err != nil {
			return err
		}
	}
	return nil
}

// Release frees the file, if there is one.
func (r Records) Release() {
	if r.file == nil {
		return
	}
	r.file.Close()
	if r.named {
		os.Remove(r.file.Name())
	}
}
