package syntax

// Expr is an expression. Parentheses leave no node, and every negated form (NOT IN, NOT LIKE,
// NOT BETWEEN, IS NOT NULL, IS NOT DISTINCT FROM) is a *Not around the plain one.
//
//sumtype:decl
type Expr interface {
	Node
	expr()
}

// LiteralKind says what a Literal is.
type LiteralKind uint8

// The kinds of literal.
const (
	Null      LiteralKind = iota
	Undefined             // UNDEFINED: a reference of several types that holds none of them
	Bool                  // Text is "true" or "false"
	Number                // Text is digits, perhaps with a leading minus, a point and an exponent
	String                // Text is the content, with its quotes undone
	DateTime              // Text is a valid "2006-01-02 15:04:05"
)

// Literal is a constant.
type Literal struct {
	Span
	Kind LiteralKind
	Text string
	// DoubleQuoted marks a "string", which someone who comes from SQL may have meant as a name.
	DoubleQuoted bool
}

// Path is a column, perhaps with an alias or a table's name before it and references after it.
type Path struct {
	Span
	Names Names
}

// Field follows references from something other than a name: CAST(x AS T).Field, &Parameter.Field.
type Field struct {
	Span
	Operand Expr
	Names   Names
}

// Star is * or Alias.*, as a result column only.
type Star struct {
	Span
	Of Names
}

// Parameter is &Name. Test it with IsCurrentUser.
type Parameter struct {
	Span
	Name string
}

// Value is VALUE(…). Test the last name with IsEmptyRef.
type Value struct {
	Span
	Names Names
}

// Logic is two or more terms joined by AND, or by OR.
type Logic struct {
	Span
	Or    bool
	Terms []Expr
}

// Not is logical negation.
type Not struct {
	Span
	Operand Expr
}

// Negate is the minus sign before anything but a number.
type Negate struct {
	Span
	Operand Expr
}

// Operator is a binary operator, in its usual spelling. The database's SQL has more than are listed here.
type Operator string

// The binary operators. != is read as <>.
const (
	Equal        Operator = "="
	NotEqual     Operator = "<>"
	Less         Operator = "<"
	LessEqual    Operator = "<="
	Greater      Operator = ">"
	GreaterEqual Operator = ">="
	DistinctFrom Operator = "IS DISTINCT FROM"
	Add          Operator = "+"
	Subtract     Operator = "-"
	Multiply     Operator = "*"
	Divide       Operator = "/"
	JSONText     Operator = "->>"
)

// Binary applies an Operator.
type Binary struct {
	Span
	Operator    Operator
	Left, Right Expr
	// Qualified marks OPERATOR(schema.op), for a schema other than pg_catalog.
	Qualified bool
}

// Any is Left Operator ANY(Array), where Operator is a comparison. With a subquery, = ANY is read as an *In.
type Any struct {
	Span
	Operator    Operator
	Left, Array Expr
}

// IsNull is Operand IS NULL.
type IsNull struct {
	Span
	Operand Expr
}

// Between includes both of its bounds.
type Between struct {
	Span
	Operand, Low, High Expr
}

// Like matches a pattern.
type Like struct {
	Span
	Operand, Pattern Expr
	// Escape is the string literal after ESCAPE, or nil.
	Escape *Literal
}

// In is IN or IN HIERARCHY.
type In struct {
	Span
	// Left has several members for (a, b) IN (SELECT …), and then Query is set.
	Left []Expr
	// Exactly one of List and Query is set. A *Parameter in List stands for all its rows.
	List      []Expr
	Query     *Query
	Hierarchy bool
}

// Exists is EXISTS (…).
type Exists struct {
	Span
	Query *Query
}

// Subquery is a query used as one value.
type Subquery struct {
	Span
	Query *Query
}

// Case is CASE [Operand] WHEN … THEN … [ELSE …] END. Operand and Else may be nil.
type Case struct {
	Span
	Operand Expr
	Arms    []Arm
	Else    Expr
}

// Arm is one WHEN of a Case.
type Arm struct{ When, Then Expr }

// Call applies a function or an aggregate. The parser knows none of their names.
type Call struct {
	Span
	Name      Names
	Arguments []Expr
	// Star marks COUNT(*), which has no Arguments, and Distinct marks COUNT(DISTINCT x).
	Star, Distinct bool
	// Labels name the last arguments, as in f(1, b => 2).
	Labels Names
	// Filter is an aggregate's FILTER (WHERE …), or nil.
	Filter Expr
}

// Array is ARRAY[…].
type Array struct {
	Span
	Elements []Expr
}

// ArrayOf is ARRAY(SELECT …).
type ArrayOf struct {
	Span
	Query *Query
}

// Subscript is Operand[High], or the slice Operand[Low:High], either of whose bounds may be nil.
type Subscript struct {
	Span
	Operand, Low, High Expr
	Slice              bool
	// Chained marks one of several subscripts in a row, which together index the dimensions of one array.
	Chained bool
}

// Coalesce is COALESCE(…) or ISNULL(a, b). It is no Call, since it does not evaluate all of its operands.
type Coalesce struct {
	Span
	Operands []Expr
}

// ValueType is VALUETYPE(Operand).
type ValueType struct {
	Span
	Operand Expr
}

// TypeName is a table's name, or a primitive type such as NUMBER(10, 2); see Primitive.
type TypeName struct {
	Names     Names
	Modifiers []int
	// Array is set when [] follows the name.
	Array bool
}

// Type is TYPE(…).
type Type struct {
	Span
	Of TypeName
}

// Refs is Operand REFS Table.
type Refs struct {
	Span
	Operand Expr
	Table   Names
}

// Cast is CAST(Operand AS To).
type Cast struct {
	Span
	Operand Expr
	To      TypeName
}

// Tuple is (a, b). It lives only until the IN after it is read, so no parsed tree holds one.
type Tuple struct {
	Span
	members []Expr
}

func (*Literal) expr()   {}
func (*Path) expr()      {}
func (*Field) expr()     {}
func (*Star) expr()      {}
func (*Parameter) expr() {}
func (*Value) expr()     {}
func (*Logic) expr()     {}
func (*Not) expr()       {}
func (*Negate) expr()    {}
func (*Binary) expr()    {}
func (*Any) expr()       {}
func (*IsNull) expr()    {}
func (*Between) expr()   {}
func (*Like) expr()      {}
func (*In) expr()        {}
func (*Exists) expr()    {}
func (*Subquery) expr()  {}
func (*Case) expr()      {}
func (*Call) expr()      {}
func (*Coalesce) expr()  {}
func (*ValueType) expr() {}
func (*Array) expr()     {}
func (*ArrayOf) expr()   {}
func (*Subscript) expr() {}
func (*Type) expr()      {}
func (*Refs) expr()      {}
func (*Cast) expr()      {}
func (*Tuple) expr()     {}
