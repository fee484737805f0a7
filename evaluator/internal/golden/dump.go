package golden

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// widest is the length up to which a value is printed on one line.
const widest = 100

// Dump prints a tree of structs, such as a parsed text. It leaves out places, and fields that are zero.
func Dump(tree any) string { return dump(reflect.ValueOf(tree)) }

func dump(v reflect.Value) string {
	switch v := v.Interface().(type) {
	case syntax.Names:
		return v.String()
	case syntax.Name:
		return v.Text
	case diag.Text:
		return fmt.Sprintf("%q", v.Value)
	case syntax.Span, diag.Position, *diag.File, nil:
		return ""
	}
	var parts []string
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		if v.IsNil() {
			return "nil"
		}
		return dump(v.Elem())
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, dump(v.Index(i)))
		}
		return enclosed("[", parts, "]")
	case reflect.Struct:
		for field, value := range v.Fields() {
			if !field.IsExported() || value.IsZero() || field.Name == "Limit" && value.Int() < 0 {
				continue
			}
			if printed := dump(value); printed != "" {
				parts = append(parts, field.Name+": "+printed)
			}
		}
		return enclosed(v.Type().Name()+"{", parts, "}")
	case reflect.String:
		return fmt.Sprintf("%q", v)
	default:
		return fmt.Sprint(v)
	}
}

func enclosed(opening string, parts []string, closing string) string {
	if line := opening + strings.Join(parts, ", ") + closing; len(line) <= widest && !strings.Contains(line, "\n") {
		return line
	}
	return opening + strings.ReplaceAll("\n"+strings.Join(parts, "\n"), "\n", "\n  ") + "\n" + closing
}
