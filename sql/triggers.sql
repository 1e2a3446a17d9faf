-- Triggers fire in name order, and "~" sorts after letters and digits: these see what the table's own triggers did.
CREATE TRIGGER {{insert_trigger}} BEFORE INSERT ON {{table}}
  FOR EACH ROW WHEN (NEW.{{hash}} IS NOT NULL)
  EXECUTE FUNCTION {{function}}('{{phase}}', 'any');

-- Only UPDATE OF can tell that a statement named the ciphertext without changing it.
CREATE TRIGGER {{named_trigger}} BEFORE UPDATE OF {{ciphertext}} ON {{table}}
  FOR EACH ROW WHEN ({{hash_changed}} AND {{new_has_ciphertext}})
  EXECUTE FUNCTION {{function}}('{{phase}}', 'named');

-- UPDATE OF misses a change made by another trigger. WHEN does not.
CREATE TRIGGER {{update_trigger}} BEFORE UPDATE ON {{table}}
  FOR EACH ROW WHEN ({{anything_changed}})
  EXECUTE FUNCTION {{function}}('{{phase}}', 'any');

-- Also under session_replication_role = replica.
ALTER TABLE {{table}}
  ENABLE ALWAYS TRIGGER {{insert_trigger}},
  ENABLE ALWAYS TRIGGER {{named_trigger}},
  ENABLE ALWAYS TRIGGER {{update_trigger}};
