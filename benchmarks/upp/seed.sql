{{/* A key is a hash of a kind and a number, so it is as scattered as a real one. pick(kind, n, count) is a repeatable choice. */}}
CREATE FUNCTION ref(kind text, n int) RETURNS bytea IMMUTABLE RETURN decode(md5(kind || n::text), 'hex');
CREATE FUNCTION pick(kind text, n int, count int) RETURNS int IMMUTABLE RETURN (hashtext(kind || n::text) & 2147483647) % count;
UPDATE _consts SET {{name "Constant.ИспользоватьОграниченияПравДоступаНаУровнеЗаписей"}} = true;

{{/* 10 organizations, 50 warehouses, and 20,000 counterparties in 100 access groups. */}}
INSERT INTO {{name "Catalog.Организации"}} (_idrref) SELECT ref('organization', n) FROM generate_series(0, 9) n;
INSERT INTO {{name "Catalog.Склады"}} (_idrref, _folder) SELECT ref('warehouse', n), true FROM generate_series(0, 49) n;
INSERT INTO {{name "Catalog.ГруппыДоступаКонтрагентов"}} (_idrref) SELECT ref('access group', n) FROM generate_series(0, 99) n;
INSERT INTO {{name "Catalog.Контрагенты"}} (_idrref, _folder, {{name "Catalog.Контрагенты.ГруппаДоступаКонтрагента"}}rref)
SELECT ref('counterparty', n), true, ref('access group', n % 100) FROM generate_series(0, 19999) n;

{{/* 12 profiles, each with the base role and up to three more. User 0 alone has full rights. */}}
{{$profiles := name "Catalog.ПрофилиПолномочийПользователей"}}
INSERT INTO {{$profiles}} (_idrref) SELECT ref('profile', n) FROM generate_series(0, 11) n;
INSERT INTO {{name "Catalog.ПрофилиПолномочийПользователей.СоставРолей"}} ({{$profiles}}_idrref, _keyfield, {{name "Catalog.ПрофилиПолномочийПользователей.СоставРолей.ИмяРоли"}})
SELECT ref('profile', n::int - 1), int4send(line::int), role::mvarchar
FROM unnest(ARRAY['ПолныеПрава', 'МенеджерПоПродажам', 'МенеджерПоЗакупкам', 'Кладовщик', 'Финансист', 'РегламентированнаяОтчетность,ОтражениеВРегламентированномУчете',
  'КадровикРегламентированныхДанных', 'РасчетчикРегламентированнойЗарплаты', 'МастерСмены', 'Планирование,Бюджетирование',
  'Ценообразование,МенеджерПоПродажам', 'МенеджерПоПродажам,МенеджерПоЗакупкам,Кладовщик']) WITH ORDINALITY AS p(roles, n),
  unnest(string_to_array('Пользователь,' || roles, ',')) WITH ORDINALITY AS r(role, line);
INSERT INTO {{name "Catalog.Пользователи"}} (_idrref, _folder, {{name "Catalog.Пользователи.ПрофильПолномочийПользователя"}}rref)
SELECT ref('user', n), true, ref('profile', CASE n WHEN 0 THEN 0 ELSE 1 + (n - 1) % 11 END) FROM generate_series(0, {{.Users}} - 1) n;

{{/* 40 groups, with each user in one or two. All are restricted by organization, half by counterparty, and a third by warehouse. */}}
{{$groups := name "Catalog.ГруппыПользователей"}}
INSERT INTO {{$groups}} (_idrref) SELECT ref('group', n) FROM generate_series(0, 39) n;
INSERT INTO {{name "Catalog.ГруппыПользователей.ПользователиГруппы"}} ({{$groups}}_idrref, _keyfield, {{name "Catalog.ГруппыПользователей.ПользователиГруппы.Пользователь"}}rref)
SELECT DISTINCT ref('group', pick('member' || k, n, 40)), int4send(n), ref('user', n) FROM generate_series(0, {{.Users}} - 1) n, generate_series(0, n % 2) k;
CREATE TEMPORARY TABLE kinds (kind, every, tref, name, count, area) AS VALUES
  ({{value "ВидыОбъектовДоступа" "Организации"}}, 1, {{tref "Catalog.Организации"}}, 'organization', 10, decode(repeat('00', 16), 'hex')),
  ({{value "ВидыОбъектовДоступа" "Склады"}}, 3, {{tref "Catalog.Склады"}}, 'warehouse', 50, decode(repeat('00', 16), 'hex')),
  ({{value "ВидыОбъектовДоступа" "Контрагенты"}}, 2, {{tref "Catalog.ГруппыДоступаКонтрагентов"}}, 'access group', 100, {{value "ОбластиДанныхОбъектовДоступа" "КонтрагентыДанные"}}),
  ({{value "ВидыОбъектовДоступа" "Контрагенты"}}, 2, {{tref "Catalog.ГруппыДоступаКонтрагентов"}}, 'access group', 100, {{value "ОбластиДанныхОбъектовДоступа" "КонтрагентыСписок"}});
{{$assigned := "InformationRegister.НазначениеВидовОбъектовДоступа"}}
INSERT INTO {{name $assigned}} ({{name (print $assigned ".ГруппаПользователей")}}rref, {{name (print $assigned ".ВидОбъектаДоступа")}}rref)
SELECT DISTINCT ref('group', g), kind FROM generate_series(0, 39) g, kinds WHERE g % every = 0;

{{/* A group may read 30% of each kind's values, and write half of those. */}}
{{$grants := "InformationRegister.НастройкиПравДоступаПользователей"}}{{$object := name (print $grants ".ОбъектДоступа")}}
INSERT INTO {{name $grants}} ({{name (print $grants ".Пользователь")}}rref, {{name (print $grants ".ВидОбъектаДоступа")}}rref, {{name (print $grants ".ОбластьДанных")}}rref,
  {{$object}}_type, {{$object}}_rtref, {{$object}}_rrref, {{name (print $grants ".Чтение")}}, {{name (print $grants ".Запись")}})
SELECT ref('group', g), kind, area, '\x08', tref, ref(name, n), true, pick(name, g * 1000 + n, 100) < 15
FROM generate_series(0, 39) g, kinds, generate_series(0, count - 1) n WHERE g % every = 0 AND pick(name, g * 1000 + n, 100) < 30;

{{/* Sales, each with a line, a row in a journal and a record in a register. */}}
{{$sales := "Document.РеализацияТоваровУслуг"}}
CREATE TEMPORARY TABLE sales AS
SELECT ref('sale', n) AS id, ref('organization', pick('o', n, 10)) AS organization, ref('warehouse', pick('w', n, 50)) AS warehouse,
  ref('counterparty', pick('c', n, 20000)) AS counterparty FROM generate_series(1, {{.Documents}}) n;
INSERT INTO {{name $sales}} (_idrref, _posted, {{name (print $sales ".Организация")}}rref, {{name (print $sales ".Склад")}}rref, {{name (print $sales ".Контрагент")}}rref)
SELECT id, true, organization, warehouse, counterparty FROM sales;
INSERT INTO {{name (print $sales ".Товары")}} ({{name $sales}}_idrref, {{name (print $sales ".Товары.Склад")}}rref) SELECT id, warehouse FROM sales;
{{$journal := "DocumentJournal.ДокументыКонтрагентов"}}{{$party := name (print $journal ".Контрагент")}}
INSERT INTO {{name $journal}} (_documenttref, _documentrref, {{name (print $journal ".Организация")}}rref, {{$party}}_type, {{$party}}_rtref, {{$party}}_rrref)
SELECT {{tref $sales}}, id, organization, '\x08', {{tref "Catalog.Контрагенты"}}, counterparty FROM sales;
{{$register := "AccumulationRegister.Продажи"}}
INSERT INTO {{name $register}} (_recordertref, _recorderrref, _lineno, {{name (print $register ".Организация")}}rref, {{name (print $register ".Контрагент")}}rref)
SELECT {{tref $sales}}, id, 1, organization, counterparty FROM sales;
ANALYZE;
