-- One organization holds half the invoices.
UPDATE invoices SET organization = 1 WHERE pick(id, 16, 19) <= 9;
