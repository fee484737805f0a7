-- Functions that every shape may use. They stand in for random(), so that a shape's data is the same in every run.

-- pick is an evenly spread number in 1..n. Different salts give independent numbers for one seed.
CREATE FUNCTION pick(seed bigint, salt int, n int) RETURNS int LANGUAGE sql IMMUTABLE
  RETURN ((hashint8extended(seed, salt) & 2147483647) % n + 1)::int;

-- fraction is an evenly spread number from 0 to just under 1.
CREATE FUNCTION fraction(seed bigint, salt int) RETURNS float8 LANGUAGE sql IMMUTABLE
  RETURN (hashint8extended(seed, salt) & 2147483647)::float8 / 2147483648;

-- skewed is a number in 1..n. The higher the power, the likelier the low numbers are.
CREATE FUNCTION skewed(seed bigint, salt int, n int, power int) RETURNS int LANGUAGE sql IMMUTABLE
  RETURN 1 + floor(n * fraction(seed, salt) ^ power)::int;

-- uuid_of is the key of the nth thing of a kind.
CREATE FUNCTION uuid_of(kind text, n bigint) RETURNS uuid LANGUAGE sql IMMUTABLE
  RETURN md5(kind || n::text)::uuid;
