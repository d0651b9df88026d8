// The browsable API page. The page is open, but the document that it shows needs a token like the rest of the API.

export const API_PAGE_POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

export const API_PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Handfast API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<form style="font: 16px sans-serif; margin: 2rem">
  <label>API token <input type="password" autocomplete="off" required autofocus></label>
  <button>Open the API</button>
  <p role="alert"></p>
</form>
<div id="api"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/page.js"></script>
</html>
`;

export const API_PAGE_SCRIPT = `const form = document.querySelector('form');
form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const token = form.querySelector('input').value.trim();
  try {
    const response = await fetch('api/v1/openapi.json', { headers: { authorization: 'Bearer ' + token } });
    const spec = await response.json();
    if (!response.ok) throw new Error(spec.detail);
    form.hidden = true;
    const ui = SwaggerUIBundle({ spec, dom_id: '#api', validatorUrl: null, onComplete: () => ui.preauthorizeApiKey('bearer', token) });
  } catch (error) {
    form.querySelector('p').textContent = error.message;
  }
});
`;
