import { useEffect } from 'preact/hooks';
import { Field, Form } from './parts/form.js';
import { endedBecause, signIn } from './session.js';

export function SignIn() {
  useEffect(() => document.querySelector('input')?.focus(), []);
  return (
    <main class="sign-in">
      <h1>Handfast</h1>
      {endedBecause && <p class="warning">{endedBecause}</p>}
      <Form submit="Sign in" needs="read" onSubmit={(values) => signIn(values('token')?.trim() ?? '')}>
        <Field label="Token" name="token" kind="password" required />
      </Form>
      <p class="quiet">
        The first admin token is in the file <code>admin-token</code> in the hub's data directory. The hub prints its
        place when it starts.
      </p>
    </main>
  );
}
