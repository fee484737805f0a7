package value

import (
	"strings"
	"testing"
)

// The test of the registry shows that each of these agrees with its SQL. This one shows that both mean what 1C's manual says.
func TestOneCDateFunctions(t *testing.T) {
	for _, c := range []struct{ call, want string }{
		{"ГОД|2024-03-05", "2024"},
		{"WEEKDAY|2024-03-03", "7"},
		{"WEEK|2023-01-01", "1"},
		{"WEEK|2023-01-02", "2"},
		{"WEEK|2024-12-31", "53"},
		{"SECOND|2024-03-05 10:20:30.9", "30"},
		{"BEGINOFPERIOD|2024-03-31 10:00|TENDAYS", "2024-03-21 00:00:00"},
		{"BEGINOFPERIOD|2024-07-01|полугодие", "2024-07-01 00:00:00"},
		{"BEGINOFPERIOD|2024-03-03|WEEK", "2024-02-26 00:00:00"},
		{"ENDOFPERIOD|2024-02-21|TENDAYS", "2024-02-29 23:59:59"},
		{"ENDOFPERIOD|2024-03-21|TENDAYS", "2024-03-31 23:59:59"},
		{"ENDOFPERIOD|2024-03-10|TENDAYS", "2024-03-10 23:59:59"},
		{"КонецПериода|2024-05-05|Квартал", "2024-06-30 23:59:59"},
		{"DATEADD|2024-01-31|MONTH|1", "2024-02-29 00:00:00"},
		{"DATEADD|2024-01-31|DAY|-1.9", "2024-01-30 00:00:00"},
		{"DATEDIFF|2023-12-31 23:59:59|2024-01-01|YEAR", "1"},
		{"DATEDIFF|2024-01-01|2024-12-31|YEAR", "0"},
		{"DATEDIFF|2024-01-02|2024-01-01 23:00|DAY", "-1"},
		{"DATEDIFF|2024-01-01|2024-02-01|WEEK", "DATEDIFF counts by"},
		{"DATEADD|2024-01-01|FORTNIGHT|1", "the period must be"},
	} {
		fields := strings.Split(c.call, "|")
		if got := callWithLiterals(t, Policy.Lookup(fields[0]), UnknownType, fields[1:]...); !strings.HasPrefix(got, c.want) || len(c.want) < 5 && got != c.want {
			t.Errorf("%s gives %q, want %q", c.call, got, c.want)
		}
	}
}
