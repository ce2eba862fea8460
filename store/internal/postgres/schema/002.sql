-- sent marks a lease under which a request may have gone out, as against a claim.
ALTER TABLE keeper_work ADD sent boolean NOT NULL DEFAULT false;

-- The daemons that are running, with keyed hashes of the settings that they should share.
CREATE TABLE keeper_nodes (
    node     bigint PRIMARY KEY,
    name     text NOT NULL,
    settings jsonb NOT NULL,
    seen_at  timestamptz NOT NULL
);

-- A node of schema 1 drops the fields that it does not know from each record that it writes. One that was
-- cut off during this step can take no more leases or locks, and may store only the answers that it holds.
DROP FUNCTION keeper_free, keeper_claim, keeper_commit;

-- Whether a lease was taken before the database came back, and less than grace has passed since.
CREATE FUNCTION keeper_spared(leased_at timestamptz, back interval, grace interval)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT greatest(pg_postmaster_start_time(), now() - back) > greatest(leased_at, now() - grace)
$$;

-- steady is how long the asking node has had the database in reach, and recovered how long ago it last knew of an outage.
CREATE FUNCTION keeper_free(leased_at timestamptz, leased_until timestamptz, sent boolean,
    steady interval, recovered interval, hold interval)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT leased_until IS NULL OR leased_until <= now()
        AND NOT keeper_spared(leased_at, steady, interval '10 seconds')
        AND NOT (sent AND keeper_spared(leased_at, recovered, hold))
$$;

-- These functions lock rows by key in one statement, and write them by address (ctid) in the next. That spares a second
-- look in the index, and leaves the planner no way to walk a table that was small when it made its plan.

CREATE FUNCTION keeper_claim(node bigint, steady interval, recovered interval, hold interval,
    entries bytea[], most integer, ttl interval)
RETURNS SETOF bytea LANGUAGE plpgsql AS $$
DECLARE
    addresses tid[];
    claimed bytea[];
BEGIN
    -- A claim that a crash forgets does no harm: the commit before a request takes the lease again.
    PERFORM set_config('synchronous_commit', 'off', true);
    SELECT array_agg(address), array_agg(wanted ORDER BY place) INTO addresses, claimed FROM (
        SELECT address, wanted, place FROM unnest(entries) WITH ORDINALITY AS u (wanted, place),
            LATERAL (SELECT ctid AS address FROM keeper_work
                     WHERE entry = wanted AND keeper_free(leased_at, leased_until, sent, steady, recovered, hold)
                     FOR UPDATE SKIP LOCKED) free
        LIMIT most) first;
    UPDATE keeper_work SET owner = node, leased_at = now(), leased_until = now() + ttl, sent = false WHERE ctid = ANY (addresses);
    RETURN QUERY SELECT unnest(claimed);
END $$;

-- Makes several commits, called parts, each wholly or not at all, and returns the numbers of those that it refused.
-- The arrays from parts to releases run in step, sorted by key, which is the order of locking. No key is there twice.
-- A null value deletes. A positive keep is how many bytes from the end of the stored value follow the one given.
-- A null lease marks a record that is not a connection, or is deleted.
-- It waits only briefly for a lock, which one part alone may need, since it holds the rows of the others meanwhile.
CREATE FUNCTION keeper_commit(node bigint, steady interval, recovered interval, hold interval,
    parts integer[], keys bytea[], expects bigint[], versions bigint[], vals bytea[], keeps integer[], works bytea[],
    leases interval[], releases boolean[], gone_parts integer[], gone bytea[], added_parts integer[], added bytea[],
    OUT conflicts integer[], OUT leased integer[])
LANGUAGE plpgsql SET lock_timeout = '500ms' AS $$
DECLARE
    addresses tid[];
    refused integer[];
BEGIN
    SELECT array_agg(r.address ORDER BY place),
           array_agg(part) FILTER (WHERE coalesce(r.version, 0) <> expect), array_agg(part) FILTER (WHERE NOT w.ours)
    INTO addresses, conflicts, leased
    FROM unnest(parts, keys, expects, leases) WITH ORDINALITY AS u (part, wanted, expect, lease, place)
    LEFT JOIN LATERAL (SELECT ctid AS address, version FROM keeper_records WHERE key = wanted FOR UPDATE) r ON true
    LEFT JOIN LATERAL (SELECT owner = node OR keeper_free(leased_at, leased_until, sent, steady, recovered, hold) AS ours
                       FROM keeper_work WHERE key = wanted AND lease > interval '0' AND r.version = expect FOR UPDATE) w ON true;
    refused := coalesce(conflicts || leased, '{}');

    IF array_position(vals, NULL) IS NOT NULL THEN
        WITH deleted AS (
            DELETE FROM keeper_records WHERE ctid = ANY (ARRAY(
                SELECT address FROM unnest(parts, addresses, vals) AS u (part, address, value) WHERE value IS NULL AND part <> ALL (refused)))
            RETURNING key)
        DELETE FROM keeper_work WHERE key = ANY (ARRAY(TABLE deleted));
    END IF;
    IF 0 = ANY (expects) THEN
        -- Of two that create one record, the second fails on the primary key and tries again.
        INSERT INTO keeper_records SELECT key, version, value
        FROM unnest(parts, keys, expects, versions, vals) AS u (part, key, expect, version, value)
        WHERE expect = 0 AND value IS NOT NULL AND part <> ALL (refused);
    END IF;
    IF 0 <> ANY (expects) THEN
        UPDATE keeper_records r SET version = u.version,
            value = CASE WHEN keep > 0 THEN u.value || substr(r.value, length(r.value) - keep + 1) ELSE u.value END
        FROM unnest(parts, addresses, versions, vals, keeps) AS u (part, address, version, value, keep)
        WHERE r.ctid = address AND u.value IS NOT NULL AND part <> ALL (refused);
    END IF;

    -- In the row that is offered, sent says that a lease is taken, and an owner alone that it is given up.
    INSERT INTO keeper_work AS k
    SELECT key, entry, CASE WHEN taken OR release THEN node END, CASE WHEN taken THEN now() END, CASE WHEN taken THEN now() + lease END, taken
    FROM unnest(parts, keys, works, leases, releases) AS u (part, key, entry, lease, release),
        LATERAL (SELECT lease > interval '0' AND NOT release) t (taken)
    WHERE lease IS NOT NULL AND part <> ALL (refused)
    ON CONFLICT (key) DO UPDATE SET entry = excluded.entry, sent = k.sent OR excluded.sent,
        owner = CASE WHEN excluded.sent THEN node ELSE k.owner END, leased_at = coalesce(excluded.leased_at, k.leased_at),
        leased_until = CASE WHEN excluded.sent OR excluded.owner = k.owner THEN excluded.leased_until ELSE k.leased_until END;

    IF cardinality(refused) > 0 THEN
        gone := ARRAY(SELECT entry FROM unnest(gone_parts, gone) AS u (part, entry) WHERE part <> ALL (refused));
        added := ARRAY(SELECT entry FROM unnest(added_parts, added) AS u (part, entry) WHERE part <> ALL (refused));
    END IF;
    IF cardinality(gone) > 0 OR cardinality(added) > 0 THEN
        PERFORM keeper_move_entries(gone, added);
    END IF;
END $$;

-- The commit of a node of schema 1.
CREATE FUNCTION keeper_commit(node bigint, steady interval, keys bytea[], expects bigint[], versions bigint[],
    vals bytea[], works bytea[], leases interval[], releases boolean[], gone bytea[], added bytea[])
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    zeros integer[] := array_fill(0, ARRAY[cardinality(keys)]);
BEGIN
    IF NOT true = ANY (releases) THEN
        RAISE 'a newer keeper has upgraded this store: stop this node, and upgrade it';
    END IF;
    leases := ARRAY(SELECT CASE WHEN value IS NOT NULL THEN lease END FROM unnest(vals, leases) AS u (value, lease));
    RETURN CASE WHEN conflicts IS NOT NULL THEN 'conflict' WHEN leased IS NOT NULL THEN 'leased' ELSE 'done' END
    FROM keeper_commit(node, steady, steady, interval '0', zeros, keys, expects, versions, vals, zeros, works, leases, releases,
        array_fill(0, ARRAY[cardinality(gone)]), gone, array_fill(0, ARRAY[cardinality(added)]), added);
END $$;
