INSERT INTO priorities VALUES ('urgent', 1), ('normal', 2), ('someday', 3);
INSERT INTO projects (name) VALUES ('Inbox');
