<Configuration>
  <IncludeTestAssembly>true</IncludeTestAssembly>
</Configuration>
