/** The tables and functions, which make and migrate themselves. They need no superuser and no extension. */
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { type Connection, sqlState } from "./connection.ts";
import type { PostgresSettings } from "./settings.ts";

/** A plan is kept for the life of a connection, so it must not be one that only suits a table while it is small. */
const byIndex = "SET enable_seqscan = off SET enable_sort = off";

const refuseStandby = `IF pg_is_in_recovery() THEN
  RAISE 'it is a standby, which may be behind' USING ERRCODE = 'read_only_sql_transaction';
END IF;`;

/** Whatever the role's default is. A commit that waits for a lost standby holds its locks, so waits for those end. */
const commitDurably = `IF current_setting('synchronous_commit') NOT IN ('on', 'remote_apply') THEN
  PERFORM set_config('synchronous_commit', 'on', true);
END IF;
PERFORM set_config('lock_timeout', '5s', true);`;

/**
 * One for each version, and never edited once released.
 *
 * `streams` and `batches` are only inserted into: the head is the last entry of an index, and the primary key picks
 * one winner for each seq. So they leave no dead rows, however long another program's transaction holds back vacuum.
 * The work is in functions so that it takes one round trip, and has a cached plan even behind a pooler.
 */
const migrations = [
  (schema: string): string => `
CREATE TABLE ${schema}.streams (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text COLLATE "C" NOT NULL UNIQUE);
CREATE TABLE ${schema}.batches (
  stream bigint NOT NULL, first_seq bigint NOT NULL, last_seq bigint NOT NULL,
  previous bytea NOT NULL, hash bytea NOT NULL, body bytea NOT NULL, PRIMARY KEY (stream, first_seq));
CREATE TABLE ${schema}.barriers (slot int PRIMARY KEY);
CREATE TABLE ${schema}.snapshots (
  stream text COLLATE "C" PRIMARY KEY, id uuid NOT NULL, seq bigint NOT NULL, parts int NOT NULL, checksum bytea NOT NULL);
CREATE TABLE ${schema}.snapshot_parts (
  stream text COLLATE "C", id uuid, part int, saved_at timestamptz NOT NULL DEFAULT now(), bytes bytea NOT NULL,
  PRIMARY KEY (stream, id, part));
CREATE TABLE ${schema}.jobs (
  queue text COLLATE "C", job bigint, offers int NOT NULL DEFAULT 1, worker uuid,
  leased_until timestamptz NOT NULL DEFAULT '-infinity', PRIMARY KEY (queue, job));

-- Gives each batch's chain hash, or null if it lost. The bodies come end to end, since only a lone value is sent as binary.
CREATE FUNCTION ${schema}.append(names text[], expected bigint[], follows bytea[], counts int[], sizes int[], bodies bytea)
RETURNS SETOF bytea LANGUAGE plpgsql ${byIndex} AS $$
DECLARE stream_id bigint; head bigint; head_hash bytea; new_body bytea; new_hash bytea; start int := 1;
BEGIN
  ${refuseStandby}
  ${commitDurably}
  FOR i IN 1 .. cardinality(names) LOOP
    IF expected[i] = -1 THEN INSERT INTO ${schema}.streams (name) VALUES (names[i]) ON CONFLICT DO NOTHING; END IF;
    SELECT s.id, coalesce(b.last_seq, -1), coalesce(b.hash, decode(repeat('00', 32), 'hex')) INTO stream_id, head, head_hash
    FROM ${schema}.streams s LEFT JOIN LATERAL (
      SELECT last_seq, hash FROM ${schema}.batches WHERE stream = s.id ORDER BY first_seq DESC LIMIT 1) b ON true
    WHERE s.name = names[i];
    new_hash := NULL;
    IF head = expected[i] AND head_hash = coalesce(follows[i], head_hash) THEN
      new_body := substring(bodies FROM start FOR sizes[i]);
      INSERT INTO ${schema}.batches VALUES (stream_id, head + 1, head + counts[i], head_hash,
        sha256(head_hash || convert_to(concat_ws(chr(10), names[i], head + 1, head + counts[i], ''), 'UTF8') || new_body), new_body)
      ON CONFLICT DO NOTHING RETURNING hash INTO new_hash;
      IF FOUND THEN PERFORM pg_notify('${schema.slice(1, -1)}', (head + counts[i]) || ' ' || names[i]); END IF;
    END IF;
    start := start + sizes[i];
    RETURN NEXT new_hash;
  END LOOP;
END $$;

-- Gives each stream's head and chain hash, and the chain hash at the seq that the caller knows.
-- A primary that has been replaced still answers reads, but no synchronous standby confirms its commits: so a barrier writes.
CREATE FUNCTION ${schema}.heads(names text[], known bigint[], fresh text, barrier_slot int)
RETURNS TABLE (head bigint, head_hash bytea, known_hash bytea) LANGUAGE plpgsql ${byIndex} AS $$
DECLARE stream_id bigint;
BEGIN
  ${refuseStandby}
  FOR i IN 1 .. cardinality(names) LOOP
    SELECT stream, last_seq, hash INTO stream_id, head, head_hash FROM ${schema}.batches
    WHERE stream = (SELECT id FROM ${schema}.streams WHERE name = names[i]) ORDER BY first_seq DESC LIMIT 1;
    known_hash := NULL;
    IF head > known[i] AND known[i] >= 0 THEN
      SELECT previous INTO known_hash FROM ${schema}.batches WHERE stream = stream_id AND first_seq = known[i] + 1;
    END IF;
    RETURN NEXT;
  END LOOP;
  IF fresh = 'barrier' OR (fresh = 'auto' AND current_setting('synchronous_standby_names') <> '') THEN
    ${commitDurably}
    INSERT INTO ${schema}.barriers VALUES (barrier_slot) ON CONFLICT (slot) DO UPDATE SET slot = excluded.slot;
  END IF;
END $$;

-- The batch that holds from_seq and those after it, until either bound is passed.
CREATE FUNCTION ${schema}.read(stream_name text, from_seq bigint, max_batches int, max_bytes int)
RETURNS SETOF ${schema}.batches LANGUAGE plpgsql ${byIndex} AS $$
DECLARE stream_id bigint; start bigint; batch ${schema}.batches;
BEGIN
  ${refuseStandby}
  SELECT id INTO stream_id FROM ${schema}.streams WHERE name = stream_name;
  SELECT CASE WHEN last_seq >= from_seq THEN first_seq ELSE from_seq END INTO start FROM ${schema}.batches
  WHERE stream = stream_id AND first_seq <= from_seq ORDER BY first_seq DESC LIMIT 1;
  FOR batch IN SELECT * FROM ${schema}.batches
    WHERE stream = stream_id AND first_seq >= coalesce(start, 0) ORDER BY first_seq LIMIT max_batches
  LOOP
    RETURN NEXT batch;
    max_bytes := max_bytes - length(batch.body);
    EXIT WHEN max_bytes <= 0;
  END LOOP;
END $$;`,
];

/** The settings allow no character in it that would need escaping. */
export const quotedSchema = ({ schema }: PostgresSettings): string => `"${schema}"`;

/** 0 where there is no log yet. */
export async function storedVersion(connection: Connection, settings: PostgresSettings): Promise<number> {
  // Not to_regclass, whose cache may not have heard of a table that was made while this transaction waited.
  const text = `SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = 'log_format'`;
  if ((await connection.query({ text }, [settings.schema])).length === 0) return 0;
  const [[version = 0] = []] = await connection.query<[number]>({
    text: `SELECT version FROM ${quotedSchema(settings)}.log_format`,
  });
  if (version <= migrations.length) return version;
  const message = `The log ${settings.name} has format version ${version}, newer than this release's ${migrations.length}. Upgrade residualauth.`;
  throw new ResidualAuthError("NEWER_VERSION", message);
}

/** In one transaction, under a lock that ends with it, so nodes may start together and behind a pooler. */
export async function migrate(connection: Connection, settings: PostgresSettings): Promise<void> {
  if ((await storedVersion(connection, settings)) === migrations.length) return;
  const schema = quotedSchema(settings);
  const run = (text: string, ...values: unknown[]): Promise<unknown[]> => connection.query({ text }, values);
  try {
    await run("BEGIN ISOLATION LEVEL READ COMMITTED");
    await run("SELECT pg_advisory_xact_lock(hashtext('residualauth'), hashtext($1))", settings.schema);
    const version = await storedVersion(connection, settings);
    if (version === 0) {
      // IF NOT EXISTS would ask for the right to make a schema even when it is there.
      const found = await run("SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = $1", settings.schema);
      if (found.length === 0) await run(`CREATE SCHEMA ${schema}`);
      await run(`CREATE TABLE ${schema}.log_format AS SELECT 0 AS version`);
    }
    for (const migration of migrations.slice(version)) await run(migration(schema));
    // A table with no key cannot be updated once it is in a publication.
    await run(`ALTER TABLE ${schema}.log_format REPLICA IDENTITY FULL`);
    await run(`UPDATE ${schema}.log_format SET version = ${migrations.length}`);
    await run("COMMIT");
  } catch (error) {
    if (sqlState(error) !== "42501") throw error;
    const message = `The log ${settings.name} cannot make its tables: its role needs CREATE on the database, or to own the schema ${schema}.`;
    throw new ResidualAuthError("UNAVAILABLE", message, { cause: error });
  }
}
