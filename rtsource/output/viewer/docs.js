// Without `validatorUrl`, Swagger UI would send the description to a service on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
