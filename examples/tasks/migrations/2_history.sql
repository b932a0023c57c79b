CREATE TABLE history (
  id serial PRIMARY KEY,
  task_id int NOT NULL REFERENCES tasks ON DELETE CASCADE,
  status status NOT NULL
);

CREATE FUNCTION record_status() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO history (task_id, status) VALUES (NEW.id, NEW.status);
  RETURN NULL;
END $$;

CREATE TRIGGER record_status AFTER INSERT OR UPDATE OF status ON tasks
FOR EACH ROW EXECUTE FUNCTION record_status();
