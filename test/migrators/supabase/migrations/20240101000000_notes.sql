create extension if not exists "uuid-ossp" with schema extensions;

create table notes (
  id uuid primary key default uuid_generate_v4(),
  owner uuid not null default auth.uid() references auth.users,
  body text not null
);

alter table notes enable row level security;
create policy "Owners only" on notes to authenticated using (owner = auth.uid());
alter publication supabase_realtime add table notes;

insert into storage.buckets (id, name) values ('avatars', 'avatars');
create policy "Own folder" on storage.objects to authenticated
  using ((storage.foldername(name))[1] = auth.uid()::text);
