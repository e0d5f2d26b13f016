"""The pipelines: one module, and one public function, for each command."""
