\echo Use "CREATE EXTENSION tillite" to load this file. \quit

-- A query is kept as text, so that it can be stored, dumped and sent to a remote server.
CREATE TYPE tillitequery;
CREATE FUNCTION tillitequery_in(cstring) RETURNS tillitequery AS 'textin' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillitequery_out(tillitequery) RETURNS cstring AS 'textout' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillitequery_recv(internal) RETURNS tillitequery AS 'textrecv' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillitequery_send(tillitequery) RETURNS bytea AS 'textsend' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE TYPE tillitequery (
  INPUT = tillitequery_in, OUTPUT = tillitequery_out, RECEIVE = tillitequery_recv, SEND = tillitequery_send, LIKE = text
);

CREATE FUNCTION tillite_query(query text) RETURNS tillitequery
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillite_query(query text, analyzer text) RETURNS tillitequery
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillite_statistics(query tillitequery, relation regclass, column_name name) RETURNS tillitequery
  AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL RESTRICTED;
CREATE FUNCTION tillite_verify(index regclass) RETURNS bigint
  AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;

-- The planner puts these two around a query, to give it the analyzer or the statistics of a column's index. No SQL can
-- call the second, which checks no privileges.
CREATE FUNCTION tillite_with_analyzer(tillitequery, text) RETURNS tillitequery
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION tillite_with_statistics(tillitequery, regclass, smallint, oid, internal) RETURNS tillitequery
  AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL RESTRICTED;
CREATE FUNCTION tillite_support(internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION tillite_selectivity(internal, oid, internal, integer) RETURNS float8
  AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;

-- Each of these analyzes its document. Those that may get statistics stay in one process, so that all rows get the same.
CREATE FUNCTION tillite_matches(document text, query tillitequery) RETURNS boolean
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_distance(document text, query tillitequery) RETURNS float8
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_score(document text, query tillitequery) RETURNS float8
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_highlight(document text, query tillitequery) RETURNS text
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_highlight(document text, query tillitequery, before text, after text) RETURNS text
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_snippet(document text, query tillitequery, characters integer DEFAULT 160) RETURNS text
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;
CREATE FUNCTION tillite_snippet(document text, query tillitequery, characters integer, before text, after text) RETURNS text
  AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL RESTRICTED COST 500 SUPPORT tillite_support;

CREATE OPERATOR @@ (
  LEFTARG = text, RIGHTARG = tillitequery, FUNCTION = tillite_matches, RESTRICT = tillite_selectivity, JOIN = contjoinsel
);
CREATE OPERATOR <@> (LEFTARG = text, RIGHTARG = tillitequery, FUNCTION = tillite_distance);

CREATE FUNCTION tillite_handler(internal) RETURNS index_am_handler AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE ACCESS METHOD tillite TYPE INDEX HANDLER tillite_handler;
CREATE OPERATOR CLASS tillite_text_ops DEFAULT FOR TYPE text USING tillite AS
  OPERATOR 1 @@ (text, tillitequery),
  OPERATOR 2 <@> (text, tillitequery) FOR ORDER BY float_ops;
