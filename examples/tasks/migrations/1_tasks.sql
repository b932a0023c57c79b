CREATE TYPE status AS ENUM ('open', 'doing', 'done');

CREATE TABLE priorities (
  name text PRIMARY KEY,
  rank int NOT NULL UNIQUE
);

CREATE TABLE projects (
  id serial PRIMARY KEY,
  name text NOT NULL UNIQUE
);

CREATE TABLE tasks (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  project_id int NOT NULL REFERENCES projects ON DELETE CASCADE,
  title text NOT NULL,
  priority text NOT NULL REFERENCES priorities,
  status status NOT NULL DEFAULT 'open'
);
