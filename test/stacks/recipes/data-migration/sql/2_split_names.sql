ALTER TABLE people ADD first text, ADD last text;
UPDATE people SET first = split_part(name, ' ', 1), last = nullif(split_part(name, ' ', 2), '');
ALTER TABLE people DROP name;
