-- What the suite's writers call. Load after erp.sql.

-- new_key: the key of the nth invoice.
CREATE FUNCTION new_key(n bigint) RETURNS bigint LANGUAGE sql IMMUTABLE RETURN n;

-- add_invoice: a new invoice with values spread like the others'.
CREATE FUNCTION add_invoice(n bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO invoices VALUES (new_key(n), pick(n, 8, 20), pick(n, 9, 100), pick(n, 10, :parties), pick(n, 11, :users),
                               date '2027-01-01', 1, '');
END $$;

-- copy_invoice: a new invoice that whoever may read the original may read too.
CREATE FUNCTION copy_invoice(n bigint, original text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  copy invoices;
BEGIN
  copy.id := original;
  SELECT * INTO STRICT copy FROM invoices WHERE id = copy.id;
  copy.id := new_key(n);
  INSERT INTO invoices SELECT copy.*;
END $$;

-- move_invoice: one of the later half of the first invoices goes to another organization and warehouse.
-- The earlier half stays as it is, so that the suite can pick rows whose readers it knows.
CREATE FUNCTION move_invoice(n bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE invoices SET organization = pick(n, 13, 20), warehouse = pick(n, 14, 100)
  WHERE id = new_key(:rows / 2 + pick(n, 15, :rows / 2));
END $$;

-- backlog: single-row transactions, inserts and updates in turn.
CREATE PROCEDURE backlog(first bigint, count int) LANGUAGE plpgsql AS $$
BEGIN
  FOR n IN first .. first + count - 1 LOOP
    IF n % 2 = 0 THEN PERFORM add_invoice(n); ELSE PERFORM move_invoice(n); END IF;
    SET LOCAL synchronous_commit = off;
    COMMIT;
  END LOOP;
END $$;
