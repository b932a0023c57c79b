CREATE TABLE projects (
  id serial PRIMARY KEY,
  name text NOT NULL UNIQUE
);

CREATE TABLE tasks (
  id serial PRIMARY KEY,
  project_id integer NOT NULL REFERENCES projects,
  title text NOT NULL
);
