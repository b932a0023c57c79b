-- A stand-in for what Supabase puts in a database before your migrations run. It is enough to load them and to
-- test row-level security. It needs a superuser. If you need more of Supabase, copy this file and add to it.

-- Roles belong to the server, so an earlier template, or one being built now, may have made them already.
do $$
declare
  definition text;
begin
  foreach definition in array array[
    'anon', 'authenticated', 'service_role bypassrls', 'authenticator noinherit in role anon, authenticated, service_role',
    'supabase_admin', 'supabase_auth_admin', 'supabase_storage_admin'
  ] loop
    begin
      execute 'create role ' || definition;
    exception when duplicate_object or unique_violation then null;
    end;
  end loop;
end $$;

create schema extensions;
create extension pgcrypto schema extensions;
create extension "uuid-ossp" schema extensions;
do $$ begin
  execute format('alter database %I set search_path = "$user", public, extensions', current_database());
end $$;

create schema auth;

create table auth.users (
  id uuid primary key default gen_random_uuid(),
  instance_id uuid,
  aud varchar(255),
  role varchar(255),
  email varchar(255) unique,
  phone text unique,
  encrypted_password varchar(255),
  raw_app_meta_data jsonb,
  raw_user_meta_data jsonb,
  is_super_admin boolean,
  is_sso_user boolean not null default false,
  is_anonymous boolean not null default false,
  confirmation_token varchar(255),
  recovery_token varchar(255),
  email_change varchar(255),
  email_change_token_new varchar(255),
  email_confirmed_at timestamptz,
  phone_confirmed_at timestamptz,
  confirmed_at timestamptz generated always as (least(email_confirmed_at, phone_confirmed_at)) stored,
  invited_at timestamptz,
  recovery_sent_at timestamptz,
  last_sign_in_at timestamptz,
  banned_until timestamptz,
  created_at timestamptz,
  updated_at timestamptz,
  deleted_at timestamptz
);

create table auth.identities (
  id uuid primary key default gen_random_uuid(),
  user_id uuid not null references auth.users on delete cascade,
  provider text not null,
  provider_id text not null,
  identity_data jsonb not null,
  last_sign_in_at timestamptz,
  created_at timestamptz,
  updated_at timestamptz
);

-- Supabase's API puts the caller's token in request.jwt.claims. Older versions made one setting for each claim.
create function auth.jwt() returns jsonb stable
  return nullif(current_setting('request.jwt.claims', true), '')::jsonb;
create function auth.claim(name text) returns text stable
  return coalesce(nullif(current_setting('request.jwt.claim.' || name, true), ''), auth.jwt() ->> name);
create function auth.uid() returns uuid stable return auth.claim('sub')::uuid;
create function auth.role() returns text stable return auth.claim('role');
create function auth.email() returns text stable return auth.claim('email');

create schema storage;

create table storage.buckets (
  id text primary key,
  name text not null unique,
  owner uuid,
  owner_id text,
  public boolean default false,
  avif_autodetection boolean default false,
  file_size_limit bigint,
  allowed_mime_types text[],
  created_at timestamptz default now(),
  updated_at timestamptz default now()
);

create table storage.objects (
  id uuid primary key default gen_random_uuid(),
  bucket_id text references storage.buckets,
  name text,
  owner uuid,
  owner_id text,
  metadata jsonb,
  path_tokens text[] generated always as (string_to_array(name, '/')) stored,
  created_at timestamptz default now(),
  updated_at timestamptz default now(),
  unique (bucket_id, name)
);

alter table storage.buckets enable row level security;
alter table storage.objects enable row level security;

create function storage.foldername(name text) returns text[] immutable
  return trim_array(string_to_array(name, '/'), least(length(name), 1));
create function storage.filename(name text) returns text immutable return split_part(name, '/', -1);
create function storage.extension(name text) returns text immutable
  return split_part(storage.filename(name), '.', -1);

create publication supabase_realtime;

-- The API's roles may use everything in public, so only row-level security holds them back.
grant usage on schema public, extensions, auth, storage to anon, authenticated, service_role;
grant all on all tables in schema storage to anon, authenticated, service_role;
alter default privileges in schema public grant all on tables to anon, authenticated, service_role;
alter default privileges in schema public grant all on sequences to anon, authenticated, service_role;
alter default privileges in schema public grant all on functions to anon, authenticated, service_role;
