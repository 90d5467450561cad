-- Table format 1 with change log format 1, from pg_dump. Later releases must open it: never
-- regenerate this file.
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
CREATE FUNCTION public.larder_note() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
  DECLARE
    most_keys CONSTANT integer := 4096;
    kept_places CONSTANT integer := 16384;
    trim_step CONSTANT integer := 256;
    changed bytea[]; first_place bigint; last_place bigint; trim_from bigint;
  BEGIN
    IF TG_OP = 'INSERT' THEN
      changed := ARRAY(SELECT key FROM new_rows WHERE generation >= 0 LIMIT most_keys + 1);
    ELSIF TG_OP = 'UPDATE' THEN
      changed := ARRAY(SELECT key FROM new_rows UNION SELECT key FROM old_rows LIMIT most_keys + 1);
    ELSE
      changed := ARRAY(SELECT key FROM old_rows WHERE generation >=
                       coalesce((SELECT generation FROM "public"."larder_meta" WHERE only_row), 0)
                       LIMIT most_keys + 1);
    END IF;
    IF cardinality(changed) = 0 THEN RETURN NULL; END IF;
    IF cardinality(changed) > most_keys THEN changed := NULL; END IF;
    first_place := nextval('"public"."larder_place"');
    last_place := first_place;
    FOR kib IN 1..coalesce(pg_column_size(changed), 0) / 1024 LOOP
      last_place := nextval('"public"."larder_place"');
    END LOOP;
    IF TG_OP <> 'DELETE' THEN
      INSERT INTO "public"."larder_log" (place, keys) VALUES (last_place, changed);
    ELSE
      BEGIN
        INSERT INTO "public"."larder_log" (place, keys) VALUES (last_place, changed);
      EXCEPTION WHEN disk_full THEN
        INSERT INTO "public"."larder_epoch" DEFAULT VALUES
        ON CONFLICT (only_row) DO UPDATE SET token = excluded.token;
      END;
    END IF;
    IF (first_place - 1) / trim_step = last_place / trim_step THEN RETURN NULL; END IF;
    trim_from := CASE WHEN (first_place - 1) / kept_places = last_place / kept_places
                      THEN first_place - kept_places - 4 * trim_step ELSE 0 END;
    BEGIN
      WITH taken AS (
        DELETE FROM "public"."larder_log" WHERE ctid = ANY (ARRAY(
          SELECT ctid FROM "public"."larder_log" WHERE place BETWEEN trim_from AND last_place - kept_places
          FOR UPDATE SKIP LOCKED))
        RETURNING writer)
      INSERT INTO "public"."larder_log" (place, keys, trimmed)
      SELECT last_place, ARRAY[]::bytea[], array_agg(DISTINCT writer) FROM taken
      HAVING count(*) > 0;
    EXCEPTION WHEN serialization_failure OR disk_full THEN NULL;
    END;
    RETURN NULL;
  END$$;
CREATE FUNCTION public.larder_raise(is_new_connection boolean) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  DECLARE lead_us bigint; last_cas bigint;
  BEGIN
    PERFORM pg_advisory_xact_lock(x'6c617263'::integer, '"public"."larder_cas"'::regclass::oid::integer);
    last_cas := (SELECT last_value FROM "public"."larder_cas");
    lead_us := last_cas - (date_part('epoch', clock_timestamp()) * 1000000)::bigint;
    IF lead_us < -100000 THEN
      PERFORM setval('"public"."larder_cas"', (date_part('epoch', clock_timestamp()) * 1000000)::bigint);
    ELSIF lead_us > 100000 AND is_new_connection THEN
      PERFORM setval('"public"."larder_cas"', last_cas + (2 ^ 20 + random() * 2 ^ 26)::bigint);
    END IF;
    RAISE SQLSTATE 'LR000';
  EXCEPTION WHEN SQLSTATE 'LR000' THEN NULL;
  END$$;
CREATE FUNCTION public.larder_stamp() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  BEGIN
    IF (coalesce(pg_sequence_last_value('"public"."larder_cas"'), 0) < (date_part('epoch', clock_timestamp()) * 1000000)::bigint - 100000) THEN PERFORM "public"."larder_raise"(false); END IF;
    NEW.cas := nextval('"public"."larder_cas"');
    NEW.generation := coalesce((
       SELECT CASE WHEN flush_at <= statement_timestamp() THEN flush_generation ELSE generation END
       FROM "public"."larder_meta" WHERE only_row), (SELECT current_setting('larder.meta_row_is_missing_or_newer')::bigint));
    NEW.marks := 0;
    NEW.updated_at := statement_timestamp();
    RETURN NEW;
  END$$;
CREATE TABLE public.larder (
    key bytea NOT NULL,
    value bytea NOT NULL,
    flags bigint DEFAULT 0 NOT NULL,
    expires_at timestamp with time zone,
    cas bigint NOT NULL,
    updated_at timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
    generation bigint NOT NULL,
    marks smallint DEFAULT 0 NOT NULL,
    CONSTRAINT larder_flags_check CHECK (((flags >= 0) AND (flags <= '4294967295'::bigint))),
    CONSTRAINT larder_key_check CHECK (((octet_length(key) >= 1) AND (octet_length(key) <= 250)))
)
WITH (fillfactor='80');
CREATE SEQUENCE public.larder_cas
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE UNLOGGED TABLE public.larder_epoch (
    only_row boolean DEFAULT true NOT NULL,
    token uuid DEFAULT gen_random_uuid() NOT NULL,
    CONSTRAINT larder_epoch_only_row_check CHECK (only_row)
);
CREATE TABLE public.larder_meta (
    only_row boolean DEFAULT true NOT NULL,
    larder_format integer NOT NULL,
    generation bigint DEFAULT 0 NOT NULL,
    flush_generation bigint DEFAULT 0 NOT NULL,
    flush_at timestamp with time zone,
    CONSTRAINT larder_meta_only_row_check CHECK (only_row)
);
CREATE VIEW public.larder_live AS
 SELECT larder.key,
    larder.value,
    larder.flags,
    larder.expires_at,
    larder.cas,
    larder.updated_at
   FROM public.larder
  WHERE ((larder.generation >= COALESCE(( SELECT
                CASE
                    WHEN (larder_meta.flush_at <= statement_timestamp()) THEN larder_meta.flush_generation
                    ELSE larder_meta.generation
                END AS generation
           FROM public.larder_meta
          WHERE larder_meta.only_row), ( SELECT (current_setting('larder.meta_row_is_missing_or_newer'::text))::bigint AS current_setting))) AND ((larder.expires_at IS NULL) OR (larder.expires_at > statement_timestamp())));
CREATE UNLOGGED TABLE public.larder_log (
    place bigint NOT NULL,
    writer xid8 DEFAULT pg_current_xact_id() NOT NULL,
    keys bytea[],
    trimmed xid8[]
);
ALTER TABLE ONLY public.larder_log ALTER COLUMN keys SET STORAGE EXTERNAL;
COMMENT ON TABLE public.larder_log IS 'Larder change log, format 1';
CREATE SEQUENCE public.larder_place
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.larder_place OWNED BY public.larder_log.place;
INSERT INTO public.larder VALUES ('\x706c61696e', '\x68656c6c6f', 0, NULL, 1798157454345283, '2026-12-25 00:10:54.34622+00', 0, 0);
INSERT INTO public.larder_epoch VALUES (true, '12cef1b3-71e2-41be-a6d6-e02107361f85');
INSERT INTO public.larder_log VALUES (1, '753', '{"\\x706c61696e"}', NULL);
INSERT INTO public.larder_log VALUES (2, '754', '{"\\x676f6e65"}', NULL);
INSERT INTO public.larder_log VALUES (3, '755', '{"\\x676f6e65"}', NULL);
INSERT INTO public.larder_meta VALUES (true, 1, 0, 0, NULL);
SELECT pg_catalog.setval('public.larder_cas', 1798157454345284, true);
SELECT pg_catalog.setval('public.larder_place', 3, true);
ALTER TABLE ONLY public.larder_epoch
    ADD CONSTRAINT larder_epoch_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY public.larder_meta
    ADD CONSTRAINT larder_meta_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY public.larder
    ADD CONSTRAINT larder_pkey PRIMARY KEY (key);
CREATE INDEX larder_expires_at_idx ON public.larder USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE INDEX larder_generation_idx ON public.larder USING btree (generation);
CREATE INDEX larder_log_place_idx ON public.larder_log USING btree (place);
CREATE INDEX larder_log_writer_idx ON public.larder_log USING btree (writer);
CREATE TRIGGER larder_note_delete AFTER DELETE ON public.larder REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT WHEN ((num_nulls('public.larder_log'::regclass, 'public.larder_epoch'::regclass, 'public.larder_place'::regclass) = 0)) EXECUTE FUNCTION public.larder_note();
ALTER TABLE public.larder ENABLE ALWAYS TRIGGER larder_note_delete;
CREATE TRIGGER larder_note_insert AFTER INSERT ON public.larder REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT WHEN ((num_nulls('public.larder_log'::regclass, 'public.larder_epoch'::regclass, 'public.larder_place'::regclass) = 0)) EXECUTE FUNCTION public.larder_note();
ALTER TABLE public.larder ENABLE ALWAYS TRIGGER larder_note_insert;
CREATE TRIGGER larder_note_update AFTER UPDATE ON public.larder REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT WHEN ((num_nulls('public.larder_log'::regclass, 'public.larder_epoch'::regclass, 'public.larder_place'::regclass) = 0)) EXECUTE FUNCTION public.larder_note();
ALTER TABLE public.larder ENABLE ALWAYS TRIGGER larder_note_update;
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON public.larder FOR EACH ROW WHEN (((current_setting('larder.engine'::text, true) IS DISTINCT FROM 'on'::text) OR (pg_trigger_depth() > 0))) EXECUTE FUNCTION public.larder_stamp();
