CREATE EXTENSION vector;

CREATE TABLE documents (id serial PRIMARY KEY, title text NOT NULL, embedding vector(3) NOT NULL);
CREATE INDEX documents_by_embedding ON documents USING hnsw (embedding vector_l2_ops);

INSERT INTO documents (title, embedding) VALUES ('Apples', '[1,0,0]'), ('Boats', '[0,1,0]'), ('Clouds', '[0,0,1]');
