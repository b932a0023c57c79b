CREATE EXTENSION postgis;

CREATE TABLE places (id serial PRIMARY KEY, name text NOT NULL, at geometry(Point, 4326) NOT NULL);
CREATE INDEX ON places USING gist (at);
