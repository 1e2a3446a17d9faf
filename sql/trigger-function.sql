-- Clears a hash in the same write that makes it stale. A worker then computes the new one.
-- It runs as the application's role, on the application's snapshot, so it reads no table.
CREATE OR REPLACE FUNCTION {{function}}() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog AS {{quote}}
DECLARE
  cut_over         boolean := TG_ARGV[0] = 'cutover';
  names_ciphertext boolean := TG_ARGV[1] = 'named';
  has_ciphertext   boolean := coalesce({{new_has_ciphertext}}, false);
  had_ciphertext   boolean;
  source_changed   boolean;
  new_hash         boolean;
  stale            boolean := false;
  lost             integer;
BEGIN
  -- Some ORMs write '' where they mean NULL.
  IF octet_length(NEW.{{hash}}::text) = 0 THEN
    NEW.{{hash}} := NULL;
  END IF;

  -- OLD is all NULL in an INSERT.
  had_ciphertext := coalesce({{old_has_ciphertext}}, false);
  source_changed := {{source_changed}};
  new_hash := NEW.{{hash}} IS NOT NULL AND {{hash_changed}};

  -- The job's own statement. What another trigger writes in its wake is deeper, and gets no such trust.
  IF current_setting('rehash.job', true) = '{{id}}' AND pg_trigger_depth() = 1 THEN
    IF source_changed THEN
      RAISE EXCEPTION 'pg-rehash: another trigger changed the password while its hash was being written';
    END IF;
    RETURN NEW;
  END IF;

  IF has_ciphertext AND ({{ciphertext_changed}} OR (names_ciphertext AND new_hash)) THEN
    -- An ORM that saves every column sends the hash it loaded, which may be of an earlier password.
    stale := true;
    IF cut_over AND NOT source_changed THEN
      RAISE WARNING 'pg-rehash: a new hash for %.% was discarded, as the statement also names the old ciphertext',
        TG_TABLE_SCHEMA, TG_TABLE_NAME
        USING HINT = 'To change a password, set the ciphertext to NULL along with the hash.';
    END IF;
  ELSIF cut_over THEN
    IF new_hash THEN
      -- Or clearing this hash would bring the old password back.
      NEW.{{ciphertext}} := NULL;
    END IF;
  ELSIF new_hash AND NOT has_ciphertext AND (had_ciphertext OR TG_OP = 'INSERT') THEN
    RAISE EXCEPTION 'pg-rehash: %.% is not cut over yet, so a hash cannot replace the ciphertext',
      TG_TABLE_SCHEMA, TG_TABLE_NAME
      USING ERRCODE = 'object_not_in_prerequisite_state',
            HINT = 'Keep writing the ciphertext until "pg-rehash cutover" has run.';
  ELSE
    stale := new_hash OR (had_ciphertext AND source_changed);
  END IF;

  -- The guard counts a row that loses its hash here, that is left with no copy of the password it had,
  -- or whose password is replaced by something that is no hash.
  IF (stale AND OLD.{{hash}} IS NOT NULL AND NEW.{{hash}} IS NOT NULL)
    OR ((stale OR NEW.{{hash}} IS NULL)
      AND CASE WHEN had_ciphertext THEN source_changed ELSE OLD.{{hash}} IS NOT NULL END)
    OR (cut_over AND new_hash AND left(NEW.{{hash}}::text, 1) <> '$' AND (had_ciphertext OR OLD.{{hash}} IS NOT NULL)
      AND NOT stale)
  THEN
    -- Of the two UPDATE triggers, the second counts a changed source whatever the first did.
    IF NOT (names_ciphertext AND source_changed) THEN
      lost := coalesce(nullif(current_setting('rehash.lost_{{id}}', true), ''), '0')::integer + 1;
      PERFORM set_config('rehash.lost_{{id}}', lost::text, true);
    END IF;
    IF lost > 100 AND NOT coalesce(nullif(current_setting('rehash.allow_bulk', true), ''), 'off')::boolean THEN
      RAISE EXCEPTION 'pg-rehash: this transaction would discard the passwords of more than 100 rows of %.%',
        TG_TABLE_SCHEMA, TG_TABLE_NAME
        USING HINT = 'To remove the old column, use "pg-rehash finalize". '
          'If these users are meant to lose their passwords, first run: SET LOCAL rehash.allow_bulk = on';
    END IF;
  END IF;

  IF stale THEN
    NEW.{{hash}} := NULL;
  END IF;
  RETURN NEW;
END
{{quote}};
