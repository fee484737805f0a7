package value

import (
	"fmt"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
)

// regexFunction is a function whose first argument is the subject, and whose second is a regular expression.
type regexFunction struct {
	builtin
	// flagsAt is the place of the optional argument that holds flags, or 0 if there is none.
	flagsAt int
	// takesGlobal allows the flag g.
	takesGlobal bool
	// needs says how much of a match the call looks at.
	needs func(args []Value, global bool) matchDetail
	run   func(re *regex, args []Value, global bool) Value
}

// matchDetail is what a function uses of a match. The more it uses, the fewer patterns are exact.
type matchDetail uint8

const (
	matchPlace matchDetail = 1 << iota
	matchGroups
	everyMatch
)

func init() {
	matches := func(re *regex, args []Value, _ bool) Value { return Bool(re.MatchString(args[0].S)) }
	differs := func(re *regex, args []Value, _ bool) Value { return Bool(!re.MatchString(args[0].S)) }
	uses := func(detail matchDetail) func([]Value, bool) matchDetail {
		return func([]Value, bool) matchDetail { return detail }
	}
	functions := []regexFunction{
		{builtin: builtin{name: "regexp_like", takes: threeTexts, optional: 1, gives: BoolType}, flagsAt: 2, needs: uses(0), run: matches},
		{builtin: builtin{name: "substring", takes: twoTexts, gives: TextType}, needs: uses(matchPlace | matchGroups), run: firstCapture},
		{
			builtin: builtin{name: "regexp_match", takes: threeTexts, optional: 1, gives: textArrayType, citextOverload: true},
			flagsAt: 2, needs: uses(matchPlace | matchGroups), run: regexpMatch,
		},
		{
			builtin: builtin{name: "regexp_replace", takes: []Type{TextType, TextType, TextType, TextType}, optional: 1, gives: TextType, citextOverload: true},
			flagsAt: 3, takesGlobal: true, needs: replacementNeeds, run: regexpReplace,
		},
	}
	for name, set := range map[string]bool{"regexp_split_to_array": false, "regexp_split_to_table": true} {
		functions = append(functions, regexFunction{
			builtin: builtin{name: name, takes: threeTexts, optional: 1, gives: textArrayType, set: set, citextOverload: true},
			flagsAt: 2, needs: uses(matchPlace | everyMatch), run: regexpSplit,
		})
	}
	for symbol, run := range map[string]func(*regex, []Value, bool) Value{"~": matches, "~*": matches, "!~": differs, "!~*": differs} {
		functions = append(functions, regexFunction{builtin: builtin{name: symbol, usage: "two strings", match: subjectAndPattern, gives: BoolType}, needs: uses(0), run: run})
	}
	for _, function := range functions {
		// A range such as [а-я] goes by the codes of the database's encoding.
		function.fallible, function.specialize, function.differsFrom = true, function.complete, inOtherEncoding
		declare(function.builtin)
	}
	declare(builtin{name: "similar_to_escape", takes: twoTexts, optional: 1, gives: TextType, fallible: true, differsFrom: inRawBytes, apply: similarToEscape})
}

// regexes keeps recent translations, since a column of patterns is matched against many rows.
var regexes, _ = lru.New[regexSource, *regex](1024) // It fails only for a size below 1.

func (function regexFunction) complete(f *Func) error {
	rules, _ := f.caseRules() // Without rules, only the patterns that need them are refused.
	source := regexSource{rules: rules, ignoresCase: strings.HasSuffix(function.name, "*") || f.Parameters[0].class == citext}
	f.Apply = func(args []Value) Value {
		re, global, err := function.compile(source, args)
		switch {
		case err != nil:
			return Error(err.Error())
		case re.asciiOnly && !isASCII(args[0].S):
			return Error(fmt.Sprintf("a class of characters in %s%s on %s, which is not ASCII; list the characters in brackets", excerpt(args[1].S), inexact, excerpt(args[0].S)))
		default:
			return function.run(re, args, global)
		}
	}
	f.given = func(f *Func, constants []Value) error {
		if constants[1].IsNull() {
			return nil
		}
		re, _, err := function.compile(source, constants)
		if err == nil && !re.asciiOnly && !containsNull(constants[1:]) {
			f.cannotFail()
		}
		return err
	}
	return needsEquality(f)
}

func (function regexFunction) compile(source regexSource, args []Value) (re *regex, global bool, err error) {
	source.pattern = asText(args[1])
	if function.flagsAt > 0 {
		for _, flag := range textOr(args, function.flagsAt, "") {
			switch {
			case flag == 'i' || flag == 'c':
				source.ignoresCase = flag == 'i'
			case flag == 'g' && function.takesGlobal:
				global = true
			default:
				return nil, false, fmt.Errorf("the flag %q of %s is invalid or%s", flag, function.name, inexact)
			}
		}
	}
	re, cached := regexes.Get(source)
	if !cached {
		if re, err = source.translate(); err != nil {
			return nil, false, err
		}
		regexes.Add(source, re)
	}
	var cause string
	switch needs := function.needs(args, global); {
	case needs&matchPlace != 0 && re.lazy:
		cause = "a lazy quantifier"
	case needs&matchGroups != 0 && re.branches && re.NumSubexp() > 0:
		cause = "groups, and a | or a repeated group"
	case needs&everyMatch != 0 && re.MatchString(""):
		cause = "an empty match"
	default:
		return re, global, nil
	}
	return nil, false, fmt.Errorf("%s with the regular expression %s%s, because that has %s", function.name, excerpt(source.pattern), inexact, cause)
}

// captures returns the text of each group, or of the whole match if there is no group. It is nil if there is no match.
func captures(re *regex, subject string) (texts []Value) {
	for _, capture := range re.FindStringSubmatch(subject) {
		texts = append(texts, Text(capture))
	}
	if len(texts) > 1 {
		return texts[1:]
	}
	return texts
}

func firstCapture(re *regex, args []Value, _ bool) Value {
	return append(captures(re, args[0].S), Value{})[0]
}

func regexpMatch(re *regex, args []Value, _ bool) Value {
	if texts := captures(re, args[0].S); texts != nil {
		return List(texts)
	}
	return Value{}
}

func regexpSplit(re *regex, args []Value, _ bool) Value {
	var fields []Value
	for _, field := range re.Split(args[0].S, -1) {
		fields = append(fields, Text(field))
	}
	return List(fields)
}

func replacementNeeds(args []Value, global bool) matchDetail {
	needs := matchPlace
	if strings.Contains(args[2].S, `\`) {
		needs |= matchGroups
	}
	if global {
		needs |= everyMatch
	}
	return needs
}

// replacementSyntax respells \1, \& and \\ for regexp.Expand.
var replacementSyntax = strings.NewReplacer(`$`, `$$`, `\\`, `\`, `\&`, `${0}`,
	`\1`, `${1}`, `\2`, `${2}`, `\3`, `${3}`, `\4`, `${4}`, `\5`, `${5}`, `\6`, `${6}`, `\7`, `${7}`, `\8`, `${8}`, `\9`, `${9}`)

func regexpReplace(re *regex, args []Value, global bool) Value {
	subject, template := args[0].S, replacementSyntax.Replace(args[2].S)
	if global {
		return Text(re.ReplaceAllString(subject, template))
	}
	match := re.FindStringSubmatchIndex(subject)
	if match == nil {
		return args[0]
	}
	return Text(string(re.ExpandString([]byte(subject[:match[0]]), template, subject, match)) + subject[match[1]:])
}

// similarToEscape turns the pattern of SIMILAR TO into a regular expression.
func similarToEscape(args []Value) Value {
	escape := textOr(args, 1, `\`)
	if !isOneCharacter(Text(escape)) {
		return badEscapeString
	}
	var out strings.Builder
	var previous rune
	escaped, inBrackets := false, false
	for _, r := range args[0].S {
		switch {
		// Releases of PostgreSQL differ on where brackets end, and \" is for substring alone.
		case escaped && r == '"', inBrackets && (r == '[' || string(r) == escape || r == ']' && (previous == '[' || previous == '^')):
			return Error("the SIMILAR TO pattern " + excerpt(args[0].S) + inexact)
		case escaped:
			out.WriteString(`\` + string(r))
			escaped = false
		case string(r) == escape:
			escaped = true
		case r == '\\' || !inBrackets && strings.ContainsRune(".^$", r):
			out.WriteString(`\` + string(r))
		case inBrackets || r == '[':
			out.WriteRune(r)
			inBrackets = r != ']'
		default:
			out.WriteString(similarSyntax.Replace(string(r)))
		}
		previous = r
	}
	return Text("^(?:" + out.String() + ")$")
}

var similarSyntax = strings.NewReplacer("%", ".*", "_", ".", "(", "(?:")
