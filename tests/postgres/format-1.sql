-- Table format 1, from pg_dump. Later releases must open it: never regenerate this file.
-- It has a flushed row and an expired one that are not yet swept, and a flush that is waiting.
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
CREATE FUNCTION public.larder_stamp() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  BEGIN
    NEW.cas := nextval('"public"."larder_cas"');
    NEW.generation := (
  SELECT CASE WHEN flush_at <= statement_timestamp() THEN flush_generation ELSE generation END
  FROM "public"."larder_meta" WHERE only_row);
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
  WHERE ((larder.generation >= ( SELECT
                CASE
                    WHEN (larder_meta.flush_at <= statement_timestamp()) THEN larder_meta.flush_generation
                    ELSE larder_meta.generation
                END AS generation
           FROM public.larder_meta
          WHERE larder_meta.only_row)) AND ((larder.expires_at IS NULL) OR (larder.expires_at > statement_timestamp())));
INSERT INTO public.larder VALUES
	('\x666c7573686564', '\x66', 0, NULL, 2, '2026-12-21 01:44:48.352553+00', 0, 0),
	('\x63686f73656e', '\x6869', 4294967295, '2096-10-02 07:06:40+00', -1, '2026-12-21 01:44:48.385928+00', 1, 0),
	('\x706c61696e', '\x68656c6c6f', 0, NULL, 3, '2026-12-21 01:44:48.385928+00', 1, 0),
	('\x7374616c65', '\x73', 0, NULL, 5, '2026-12-21 01:44:48.407728+00', 1, 1),
	('\x656d707479', '\x', 0, NULL, 8, '2026-12-21 01:44:48.419133+00', 1, 0),
	('\x776f6e', '\x77', 0, NULL, 7, '2026-12-21 01:44:48.422898+00', 1, 7),
	('\x2e2e2f61206200ff', '\x6f6464', 0, NULL, 9, '2026-12-21 01:44:48.426368+00', 1, 0),
	('\x65787069726564', '\x65', 0, '2001-01-01 00:00:00+00', 10, '2026-12-21 01:44:48.705132+00', 1, 0);
INSERT INTO public.larder_meta VALUES
	(true, 1, 1, 2, '2099-12-03 16:53:20+00');
SELECT pg_catalog.setval('public.larder_cas', 10, true);
ALTER TABLE ONLY public.larder_meta
    ADD CONSTRAINT larder_meta_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY public.larder
    ADD CONSTRAINT larder_pkey PRIMARY KEY (key);
CREATE INDEX larder_expires_at_idx ON public.larder USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE INDEX larder_generation_idx ON public.larder USING btree (generation);
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON public.larder FOR EACH ROW WHEN (((current_setting('larder.engine'::text, true) IS DISTINCT FROM 'on'::text) OR (pg_trigger_depth() > 0))) EXECUTE FUNCTION public.larder_stamp();
REVOKE ALL ON FUNCTION public.larder_stamp() FROM PUBLIC;
