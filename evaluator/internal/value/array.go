package value

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const maxDimensions = 6

var errRagged = errors.New("its sub-arrays differ in length or depth")

// elements is a decoded array. An empty one has no dimensions.
type elements struct {
	lengths, lowerBounds []int
	elements             []Value
}

// value encodes a as varints, so that equal arrays are equal strings. The layout is stored in data directories.
func (a elements) value() Value {
	var buffer [128]byte
	encoded := binary.AppendVarint(buffer[:0], int64(len(a.lengths)))
	for i, length := range a.lengths {
		encoded = binary.AppendVarint(binary.AppendVarint(encoded, int64(length)), int64(a.lowerBounds[i]))
	}
	for _, v := range a.elements {
		encoded = appendElement(encoded, v)
	}
	return Value{Kind: KindArray, S: string(encoded)}
}

func appendElement(encoded []byte, v Value) []byte {
	for _, field := range [...]int64{int64(v.Kind), int64(v.Scale), v.N, int64(len(v.S))} {
		encoded = binary.AppendVarint(encoded, field)
	}
	return append(encoded, v.S...)
}

// List returns the array of one dimension that holds these values.
func List(values []Value) Value {
	if len(values) == 0 {
		return elements{}.value()
	}
	return elements{[]int{len(values)}, []int{1}, values}.value()
}

// arrayReader decodes an array in place. It holds what is still to be read.
type arrayReader string

func (r *arrayReader) number() int64 {
	n, size := binary.Varint([]byte((*r)[:min(len(*r), binary.MaxVarintLen64)]))
	*r = (*r)[size:]
	return n
}

func (r *arrayReader) element() Value {
	v := Value{Kind: Kind(r.number()), Scale: int16(r.number()), N: r.number()}
	size := r.number()
	v.S, *r = string((*r)[:size]), (*r)[size:]
	return v
}

// readElements returns a reader that stands at an array's first element, and the count of elements.
func (v Value) readElements() (r arrayReader, count int) {
	r = arrayReader(v.S)
	for range r.number() {
		count = max(count, 1) * int(r.number())
		r.number()
	}
	return r, count
}

// Sound reports whether a value that was read from storage can be used: the varints of an array or an interval must add up.
func (v Value) Sound() bool {
	rest, sound := []byte(nil), true
	number := func() int64 {
		n, size := binary.Varint(rest)
		sound = sound && size > 0
		rest = rest[max(size, 0):]
		return n
	}
	// A count of things that take a byte or more each.
	count := func() int64 {
		n := number()
		if sound = sound && n >= 0 && n <= int64(len(rest)); !sound {
			return 0
		}
		return n
	}
	switch {
	case v.Kind == KindInterval && v.S != "":
		rest = []byte(v.S)
		number()
		number()
	case v.Kind == KindArray:
		rest = []byte(v.S)
		var elements int64
		for range count() {
			elements = min(max(elements, 1)*count(), int64(len(v.S)))
			number()
		}
		for ; elements > 0 && sound; elements-- {
			element := Value{Kind: Kind(number()), Scale: int16(number()), N: number()}
			size := count()
			element.S, rest = string(rest[:size]), rest[size:]
			sound = sound && element.Kind != KindArray && element.Sound()
		}
	}
	return sound && len(rest) == 0
}

// Elements returns an array's elements in order, through all its dimensions.
func (v Value) Elements() []Value {
	r, count := v.readElements()
	all := make([]Value, count)
	for i := range all {
		all[i] = r.element()
	}
	return all
}

func (v Value) array() (a elements) {
	r := arrayReader(v.S)
	for range r.number() {
		a.lengths, a.lowerBounds = append(a.lengths, int(r.number())), append(a.lowerBounds, int(r.number()))
	}
	a.elements = v.Elements()
	return a
}

// mapElements applies f to each element that is not NULL, and keeps the array's shape. The first error is the result.
func (v Value) mapElements(f func(Value) Value) Value {
	a := v.array()
	for i, element := range a.elements {
		if element.IsNull() {
			continue
		}
		if a.elements[i] = f(element); a.elements[i].IsError() {
			return a.elements[i]
		}
	}
	return a.value()
}

// arrayKey allocates nothing for an array whose elements are their own Keys.
func arrayKey(v Value) Value {
	for r, _ := v.readElements(); r != ""; {
		if element := r.element(); element.Key() != element {
			return v.mapElements(Value.Key)
		}
	}
	return v
}

func compareArrays(a, b elements) int {
	byElement := slices.CompareFunc(a.elements, b.elements, func(x, y Value) int {
		switch {
		case x.IsNull() && y.IsNull():
			return 0
		case x.IsNull():
			return 1
		case y.IsNull():
			return -1
		default:
			return Compare(x, y)
		}
	})
	return cmp.Or(byElement, cmp.Compare(len(a.lengths), len(b.lengths)), slices.Compare(a.lengths, b.lengths), slices.Compare(a.lowerBounds, b.lowerBounds))
}

// nest adds a sub-array, or an element as an array of no dimensions, to a's outermost dimension.
func (a *elements) nest(inner elements) error {
	if a.lengths == nil {
		a.lengths = append([]int{0}, inner.lengths...)
		a.lowerBounds = slices.Repeat([]int{1}, len(a.lengths))
	}
	if len(inner.elements) == 0 || !slices.Equal(a.lengths[1:], inner.lengths) {
		return errRagged
	}
	a.lengths[0]++
	a.elements = append(a.elements, inner.elements...)
	return nil
}

// plainList is Parse for most arrays: those of one dimension, with no quoted element.
func plainList(element Type, output []byte) (Value, bool) {
	if len(output) < len("{x}") || output[0] != '{' || output[len(output)-1] != '}' {
		return Value{}, false
	}
	count := 1
	output = output[1 : len(output)-1]
	for _, c := range output {
		switch c {
		case ',':
			count++
		case '{', '"':
			return Value{}, false
		}
	}
	var buffer [128]byte
	encoded := buffer[:0]
	for _, n := range [...]int{1, count, 1} { // dimensions, length, lower bound
		encoded = binary.AppendVarint(encoded, int64(n))
	}
	for range count {
		var item []byte
		var v Value
		if item, output, _ = bytes.Cut(output, []byte(",")); string(item) != "NULL" {
			var err error
			if v, err = element.Parse(item); err != nil {
				return Value{}, false
			}
		}
		encoded = appendElement(encoded, v)
	}
	return Value{Kind: KindArray, S: string(encoded)}, true
}

var boundsPattern = regexp.MustCompile(`^\[(-?\d{1,10}):(-?\d{1,10})\]`)

func readArray(element Type, input string) (Value, error) {
	var declared elements
	for strings.HasPrefix(input, "[") {
		bounds := boundsPattern.FindStringSubmatch(input)
		if bounds == nil {
			return Value{}, errSyntax
		}
		lower, _ := strconv.Atoi(bounds[1])
		upper, _ := strconv.Atoi(bounds[2])
		if !IntType.holds(int64(lower)) || !IntType.holds(int64(upper)+1) {
			return Value{}, errRange
		}
		declared.lengths, declared.lowerBounds = append(declared.lengths, upper-lower+1), append(declared.lowerBounds, lower)
		input = input[len(bounds[0]):]
	}
	s := arrayScanner{element: element, rest: input}
	if declared.lengths != nil && !s.accept("=") || !s.accept("{") {
		return Value{}, errSyntax
	}
	a, err := s.list(1)
	if err != nil {
		return Value{}, err
	}
	if s.rest != "" || declared.lengths != nil && !slices.Equal(declared.lengths, a.lengths) {
		return Value{}, errSyntax
	}
	copy(a.lowerBounds, declared.lowerBounds)
	return a.value(), nil
}

type arrayScanner struct {
	element Type
	rest    string
}

func (s *arrayScanner) accept(token string) (found bool) {
	s.rest, found = strings.CutPrefix(strings.TrimLeft(s.rest, spaces), token)
	return found
}

// list reads what follows an opening brace.
func (s *arrayScanner) list(depth int) (a elements, err error) {
	if depth > maxDimensions {
		return a, errRange
	}
	for !s.accept("}") {
		if a.lengths != nil && !s.accept(",") {
			return a, errSyntax
		}
		var inner elements
		if s.accept("{") {
			inner, err = s.list(depth + 1)
		} else {
			inner.elements = make([]Value, 1)
			inner.elements[0], err = s.item()
		}
		if err = cmp.Or(err, a.nest(inner)); err != nil {
			return a, err
		}
	}
	return a, nil
}

func (s *arrayScanner) item() (Value, error) {
	if !s.accept(`"`) {
		end := strings.IndexAny(s.rest, `,{}"\`)
		if end <= 0 {
			return Value{}, errSyntax
		}
		word := strings.TrimRight(s.rest[:end], spaces)
		if s.rest = s.rest[end:]; strings.EqualFold(word, "NULL") {
			return Value{}, nil
		}
		return s.element.read(word)
	}
	var word []byte
	for i := 0; i < len(s.rest); i++ {
		if s.rest[i] == '"' {
			s.rest = s.rest[i+1:]
			return s.element.read(string(word))
		}
		if s.rest[i] == '\\' && i+1 < len(s.rest) {
			i++
		}
		word = append(word, s.rest[i])
	}
	return Value{}, errSyntax
}

func arrayFromJSON(element Type, raw json.RawMessage) (Value, error) {
	a, err := elementsFromJSON(element, raw, 1)
	if err != nil {
		return Value{}, fmt.Errorf("%s is not a valid array of %s: %w", excerpt(string(raw)), element, err)
	}
	return a.value(), nil
}

func elementsFromJSON(element Type, raw json.RawMessage, depth int) (a elements, err error) {
	if depth > maxDimensions {
		return a, fmt.Errorf("it has more than %d dimensions", maxDimensions)
	}
	var items []json.RawMessage
	if err := json.Unmarshal(raw, &items); err != nil {
		return a, err
	}
	for _, item := range items {
		var inner elements
		if item[0] == '[' && element.class != jsonb {
			inner, err = elementsFromJSON(element, item, depth+1)
		} else {
			inner.elements = make([]Value, 1)
			inner.elements[0], err = element.FromJSON(item)
		}
		if err = cmp.Or(err, a.nest(inner)); err != nil {
			return a, err
		}
	}
	return a, nil
}

var elementEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (a elements) format(element Type) string {
	if len(a.elements) == 0 {
		return "{}"
	}
	items := make([]string, len(a.elements))
	for i, v := range a.elements {
		items[i] = element.Format(v)
		if !v.IsNull() && (items[i] == "" || strings.EqualFold(items[i], "NULL") || strings.ContainsAny(items[i], `,{}"\`+spaces)) {
			items[i] = `"` + elementEscaper.Replace(items[i]) + `"`
		}
	}
	bounds := ""
	for i, length := range slices.Backward(a.lengths) {
		var lists []string
		for list := range slices.Chunk(items, length) {
			lists = append(lists, "{"+strings.Join(list, ",")+"}")
		}
		items = lists
		bounds = fmt.Sprintf("[%d:%d]", a.lowerBounds[i], a.lowerBounds[i]+length-1) + bounds
	}
	if slices.ContainsFunc(a.lowerBounds, func(bound int) bool { return bound != 1 }) {
		return bounds + "=" + items[0]
	}
	return items[0]
}
