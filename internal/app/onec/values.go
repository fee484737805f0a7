package onec

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/app/onec/infobase"
	"github.com/allowset/allowset/internal/core/onecref"
)

// value is what VALUE(name) stands for.
type value struct {
	name, key string
	// own is the mapping's key for it, if any.
	own *string
	// of and item are set for a row of a table.
	of   *table
	item dump.Item
	// query finds the key of a predefined item in an infobase, and then stands in place of key.
	query string
}

func (v value) text(preferOwn bool) string {
	if preferOwn && v.own != nil {
		return *v.own
	}
	return v.key
}

// platformValues are those of standard fields. Generated tables keep them by name, and the platform by their place here.
var platformValues = map[*dump.Kind][]string{
	dump.AccumulationRegister: {"AccumulationRecordType.Receipt", "AccumulationRecordType.Expense"},
	dump.ChartOfAccounts:      {"AccountType.Active", "AccountType.Passive", "AccountType.ActivePassive"},
}

var uuidPattern = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)

func (l *layout) addValues() error {
	mapped, seen := newTrackedMap(l.mapping.Values), map[string]bool{}
	add := func(v value) {
		if own, ok := mapped.find(v.name); ok {
			v.own = &own
		}
		if key := dump.Key(v.name); !seen[key] && (v.own != nil || !l.mapping.Only) {
			l.values, seen[key] = append(l.values, v), true
		}
	}
	for _, o := range l.source.Objects {
		for _, item := range o.Items {
			if !uuidPattern.MatchString(item.ID) && l.base != nil {
				continue // Its key in the infobase is unknown, so a restriction that names it must not compile.
			} else if !uuidPattern.MatchString(item.ID) {
				sum := sha256.Sum256([]byte(o.FullName() + "." + item.Name))
				item.ID = fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
			}
			v := value{name: l.nameOf(o.Kind, o.Name) + "." + item.Name, key: item.ID, of: l.byName[dump.Fold(o.FullName())], item: item}
			if l.base != nil {
				v.locate()
			}
			add(v)
		}
	}
	for _, kind := range dump.Kinds {
		for i, name := range platformValues[kind] {
			if _, member, _ := strings.Cut(name, "."); l.kindsPresent[kind] {
				if l.base != nil {
					member = strconv.Itoa(i)
				}
				add(value{name: name, key: member})
			}
		}
	}
	return mapped.unusedError(l.mapping, "an enumeration's value or a predefined item")
}

// predefinedID is the column in which platforms from 8.3.3 on keep the metadata's UUID of a predefined item.
// The item's own key then differs from one infobase and data area to the next. Before that, the UUID was the key.
const predefinedID = "_predefinedid"

// locate turns the metadata's UUID into the key that the infobase has, or into a query that finds it.
func (v *value) locate() {
	v.key = onecref.ToStored(v.key)
	if v.of != nil && infobase.HasColumn(v.of.stored, predefinedID) {
		v.query = fmt.Sprintf(`SELECT T.Ref FROM %s AS T WHERE T.%s = "%s"`, v.of.object, predefinedID, v.key)
	}
}

// dropUnusedQueries removes each predefined item that needs a query and that no text names. The worker would
// otherwise follow hundreds of catalogs for nothing. A name may be put together from a template and its argument,
// so the item stays if its object's name and its own both occur somewhere as words.
func (p *policy) dropUnusedQueries() {
	if !slices.ContainsFunc(p.values, func(v value) bool { return v.query != "" }) {
		return
	}
	texts := map[string]bool{p.mapping.Users.Roles.query: true}
	for _, r := range p.roles {
		for _, text := range r.reachedTexts() {
			texts[text] = true
		}
	}
	for _, parameter := range p.parameters {
		texts[parameter.source] = true
	}
	words := map[string]bool{}
	separates := func(r rune) bool { return r != '_' && !unicode.In(r, unicode.L, unicode.N, unicode.M) }
	for text := range texts {
		for word := range strings.FieldsFuncSeq(dump.Fold(text), separates) {
			words[word] = true
		}
	}
	p.values = slices.DeleteFunc(p.values, func(v value) bool {
		return v.query != "" && v.own == nil && (!words[dump.Fold(v.item.Name)] || !words[dump.Fold(v.of.source.Name)])
	})
}
